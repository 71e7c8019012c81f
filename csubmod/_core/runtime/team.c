#include "team.h"

#include "pool.h"
#include "system.h"

#define POLL_SECONDS 0.05
/* Waking sleeping threads is worth it for a long job, or once a run has lasted a while.
 * After that they are spinning, and much shorter jobs pay. */
#define LONG_JOB 1e-3
#define SHORT_JOB 20e-6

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
    if (team->size == 1 || seconds < SHORT_JOB * (1 + team->size / 4))
        return 1;
    return seconds < LONG_JOB && cs_clock() < team->next_parallel ? 1 : team->size;
}

typedef struct {
    cs_team *team;
    cs_task task;
    void *context;
    ptrdiff_t count;
    ptrdiff_t done_here; /* by the caller, which then took `busy` seconds */
    double began, busy;
    __attribute__((aligned(64))) ptrdiff_t next;
    int stopped;
} batch;

static void take_tasks(void *argument, int thread)
{
    batch *b = argument;
    const cs_task task = b->task;
    void *const context = b->context;
    const ptrdiff_t count = b->count;
    ptrdiff_t mine, done = 0;
    while (!__atomic_load_n(&b->stopped, __ATOMIC_RELAXED)
           && (mine = __atomic_fetch_add(&b->next, 1, __ATOMIC_RELAXED)) < count) {
        task(context, mine, thread);
        if (thread == 0 && (done++, cs_team_poll(b->team)))
            __atomic_store_n(&b->stopped, 1, __ATOMIC_RELAXED);
    }
    if (thread == 0)
        b->done_here = done, b->busy = cs_clock() - b->began;
}

static int run_parallel(cs_team *team, int width, cs_task task, void *context, ptrdiff_t count)
{
    batch b = {team, task, context, count, 0, cs_clock(), 0, 0, 0};
    cs_pool_run(width < count ? width : (int)count, take_tasks, &b);
    /* A long wait for the helpers means that the cores are contended, as they are while idle
     * BLAS threads spin. Each short job would then cost a time slice, so back off. */
    const double now = cs_clock(), waited = now - b.began - b.busy;
    if (waited > LONG_JOB + (b.done_here ? 2 * b.busy / (double)b.done_here : 0))
        team->next_parallel = now + 8 * waited;
    else if (team->next_parallel <= now + LONG_JOB) /* a long first job has woken them early */
        team->next_parallel = now;
    return b.stopped ? -1 : 0;
}

int cs_team_run(cs_team *team, int width, cs_task task, void *context, ptrdiff_t count)
{
    if (width > 1 && count > 1)
        return run_parallel(team, width, task, context, count);
    for (ptrdiff_t i = 0; i < count; i++) {
        if (i > 0 && cs_team_poll(team))
            return -1;
        task(context, i, 0);
    }
    return 0;
}
