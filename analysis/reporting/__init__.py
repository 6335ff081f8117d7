"""Tables, console lines and figures. Nothing here computes a result.

`files` and `text` write a report. The other modules draw its figures, in the look of `style`.
"""
