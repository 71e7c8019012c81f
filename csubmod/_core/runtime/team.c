#include "team.h"

#include <time.h>
#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>
#endif

#define POLL_SECONDS 0.05
/* Waking sleeping threads is worth it for a long job, or once a run has lasted a while.
 * After that they are spinning, and much shorter jobs pay. */
#define LONG_JOB 1e-3
#define SHORT_JOB 20e-6

double cs_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#ifdef _OPENMP
/* libgomp's threads do not survive a fork, and a parallel region then waits for them. */
static int forked;
static void note_fork(void) { forked = 1; }
void cs_watch_forks(void) { pthread_atfork(NULL, NULL, note_fork); }
int cs_openmp_threads(void) { return forked ? 0 : omp_get_max_threads(); }
int cs_has_openmp(void) { return 1; }
int cs_cores(void) { return omp_get_num_procs(); }
#else
void cs_watch_forks(void) {}
int cs_openmp_threads(void) { return 0; }
int cs_has_openmp(void) { return 0; }
int cs_cores(void) { return 1; }
#endif

void cs_team_start(cs_team *team, int size, int (*interrupted)(void))
{
    const double now = cs_clock();
    team->size = size;
    team->interrupted = interrupted;
    team->next_poll = now + POLL_SECONDS;
    team->next_parallel = now + LONG_JOB;
}

int cs_team_poll(cs_team *team)
{
    if (cs_clock() < team->next_poll)
        return 0;
    const int stop = team->interrupted();
    team->next_poll = cs_clock() + POLL_SECONDS;
    return stop ? -1 : 0;
}

int cs_team_width(cs_team *team, double seconds)
{
    /* All or one: libgomp ends and restarts threads whenever the width changes. */
    if (team->size == 1 || seconds < SHORT_JOB * (1 + team->size / 4) || !cs_openmp_threads())
        return 1;
    return seconds < LONG_JOB && cs_clock() < team->next_parallel ? 1 : team->size;
}

#ifdef _OPENMP
static int run_parallel(cs_team *team, int width, cs_task task, void *context, ptrdiff_t count)
{
    ptrdiff_t next = 0, done_here = 0;
    int stopped = 0;
    const double began = cs_clock();
    double busy = 0;
#pragma omp parallel num_threads(width)
    {
        const int thread = omp_get_thread_num();
        const double entered = thread == 0 ? cs_clock() : 0;
        ptrdiff_t mine;
        while (!__atomic_load_n(&stopped, __ATOMIC_RELAXED)
               && (mine = __atomic_fetch_add(&next, 1, __ATOMIC_RELAXED)) < count) {
            task(context, mine, thread);
            if (thread == 0 && (done_here++, cs_team_poll(team)))
                __atomic_store_n(&stopped, 1, __ATOMIC_RELAXED);
        }
        if (thread == 0)
            busy = cs_clock() - entered;
    }
    /* A long wait at the barrier means that the cores are contended, as they are while idle
     * BLAS threads spin. Each short job would then cost a time slice, so back off. */
    const double now = cs_clock(), waited = now - began - busy;
    if (waited > LONG_JOB + (done_here ? 2 * busy / (double)done_here : 0))
        team->next_parallel = now + 8 * waited;
    return stopped ? -1 : 0;
}
#endif

int cs_team_run(cs_team *team, int width, cs_task task, void *context, ptrdiff_t count)
{
#ifdef _OPENMP
    if (width > 1 && count > 1)
        return run_parallel(team, width, task, context, count);
#endif
    (void)width;
    for (ptrdiff_t i = 0; i < count; i++) {
        if (i > 0 && cs_team_poll(team))
            return -1;
        task(context, i, 0);
    }
    return 0;
}
