#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* for affinity */
#endif
#include "pool.h"

#include <fenv.h>

#include "system.h"

/* Waking a thread takes tens of microseconds, as long as many of a run's steps do. */
#define SPIN_SECONDS 3e-4
#define RETRY_SECONDS 1.0 /* after a thread could not be started */

#define LOAD(place) __atomic_load_n(place, __ATOMIC_SEQ_CST)
#define STORE(place, value) __atomic_store_n(place, value, __ATOMIC_SEQ_CST)

enum { IDLE, OFFERED, RUNNING };

/* The caller that holds `lent` moves `state` from IDLE to OFFERED. Either it takes the offer back,
 * or the helper goes on to RUNNING and then to IDLE. */
typedef struct {
    int lent, state, sleepers, thread;
    cs_work work;
    void *argument;
    const fenv_t *mode;
    cs_mutex mutex;
    cs_condition changed;
} __attribute__((aligned(64))) helper;

static helper helpers[CS_MOST_THREADS - 1];
static int started, starting;
static double next_try; /* guarded by `starting`, as is the next */
static cs_placement placement;

static int change(int *place, int from, int to)
{
    return __atomic_compare_exchange_n(place, &from, to, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

static void announce(helper *h, int state)
{
    STORE(&h->state, state);
    if (LOAD(&h->sleepers)) {
        cs_mutex_lock(&h->mutex);
        cs_wake(&h->changed);
        cs_mutex_unlock(&h->mutex);
    }
}

/* The helper waits for OFFERED and its caller for IDLE. */
static void await(helper *h, int state)
{
    const double end = cs_clock() + SPIN_SECONDS;
    for (unsigned turn = 1; LOAD(&h->state) != state; turn++) {
        cs_pause();
        if (turn % 64 == 0 && cs_clock() > end) {
            cs_mutex_lock(&h->mutex);
            __atomic_add_fetch(&h->sleepers, 1, __ATOMIC_SEQ_CST);
            while (LOAD(&h->state) != state)
                cs_wait(&h->changed, &h->mutex);
            __atomic_sub_fetch(&h->sleepers, 1, __ATOMIC_SEQ_CST);
            cs_mutex_unlock(&h->mutex);
            return;
        }
    }
}

CS_THREAD(serve, argument)
{
    helper *h = argument;
    for (;;) {
        await(h, OFFERED);
        if (change(&h->state, OFFERED, RUNNING)) {
            fesetenv(h->mode);
            h->work(h->argument, h->thread);
            announce(h, IDLE);
        }
    }
    return 0;
}

/* A new helper that is already lent, or NULL. */
static helper *start(void)
{
    helper *h = NULL;
    if (!change(&starting, 0, 1))
        return NULL;
    if (LOAD(&started) < CS_MOST_THREADS - 1 && cs_clock() >= next_try) {
        h = &helpers[LOAD(&started)];
        h->lent = 1, h->state = IDLE, h->sleepers = 0;
        cs_sleeper_start(&h->mutex, &h->changed);
        if (cs_spawn(serve, h, &placement))
            __atomic_add_fetch(&started, 1, __ATOMIC_SEQ_CST);
        else
            h = NULL, next_try = cs_clock() + RETRY_SECONDS;
    }
    STORE(&starting, 0);
    return h;
}

void cs_pool_run(int width, cs_work work, void *argument)
{
    helper *mine[CS_MOST_THREADS - 1];
    int count = 0;
    fenv_t mode;
    fegetenv(&mode);
    for (int i = 0; count < width - 1 && count < CS_MOST_THREADS - 1; i++) {
        helper *h = &helpers[i < CS_MOST_THREADS - 1 ? i : 0];
        if (i >= LOAD(&started)) {
            if (!(h = start()))
                break;
        } else if (!change(&h->lent, 0, 1))
            continue;
        mine[count++] = h;
        h->work = work, h->argument = argument, h->mode = &mode, h->thread = count;
        announce(h, OFFERED);
    }
    work(argument, 0);
    for (int i = 0; i < count; i++) {
        if (!change(&mine[i]->state, OFFERED, IDLE))
            await(mine[i], IDLE);
        STORE(&mine[i]->lent, 0);
    }
}

void cs_pool_spread(const int *cores, int count)
{
    while (!change(&starting, 0, 1))
        cs_yield();
    cs_place(&placement, cores, count);
    STORE(&starting, 0);
}

static void forget_helpers(void) { started = starting = 0, next_try = 0; }

void cs_watch_forks(void) { cs_after_fork(forget_helpers); }

void cs_give_way(void) { cs_yield(); }
