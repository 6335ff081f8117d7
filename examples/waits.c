/* A model in C. For each line of N numbers in (0, 1) it prints W, a sum of N exponential waits.
 *
 *     cc -O2 -o waits examples/waits.c -lm
 *     python run_ld.py --command "./waits 10" --n-random 10 --depth 20 --error 0.1 -o waits.h5
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int n = argc > 1 ? atoi(argv[1]) : 10;
    for (;;) {
        double work = 0, u;
        for (int i = 0; i < n; i++) {
            if (scanf("%lf", &u) != 1) return 0; /* the input ends with the run */
            work -= log(u);
        }
        printf("%.17g\n", work); /* all digits, or the tail turns into steps */
        fflush(stdout);          /* or the answer stays in a buffer */
    }
}
