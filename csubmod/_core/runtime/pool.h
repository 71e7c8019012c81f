/* A process-wide pool of plain threads. Each is lent to one caller at a time, so callers never
 * wait for each other. Threads start when first needed, and again in a forked child. */
#ifndef CSUBMOD_POOL_H
#define CSUBMOD_POOL_H

#define CS_MOST_THREADS 256

typedef void (*cs_work)(void *argument, int thread);

/* Call `work` here as thread 0, and on up to width - 1 helpers as 1, 2, ... A helper that cannot be
 * had, or has not begun when thread 0 returns, is left out. Returns once all calls have.
 * All compute in the caller's floating-point mode: its rounding, and what it does with subnormals. */
void cs_pool_run(int width, cs_work work, void *argument);
/* Helpers that would inherit the calling thread's present affinity get these cores instead. */
void cs_pool_spread(const int *cores, int count);
/* Call once, before any run. */
void cs_watch_forks(void);
/* For a wait that has already been long: let another thread have the core. */
void cs_give_way(void);

#endif
