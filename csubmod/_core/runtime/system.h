/* The little that the thread pool needs from POSIX or Windows. */
#ifndef CSUBMOD_SYSTEM_H
#define CSUBMOD_SYSTEM_H

#define CS_STACK_BYTES (1 << 20)

#if defined(__linux__) && defined(_GNU_SOURCE)
#include <pthread.h>
#include <sched.h>

/* A thread that is started by one with the affinity `from` gets `to`. */
typedef struct {
    cpu_set_t from, to;
} cs_placement;

static inline void cs_place(cs_placement *placement, const int *cores, int count)
{
    sched_getaffinity(0, sizeof(cpu_set_t), &placement->from);
    CPU_ZERO(&placement->to);
    for (int i = 0; i < count; i++)
        if (cores[i] < CPU_SETSIZE)
            CPU_SET(cores[i], &placement->to);
}

static inline void cs_move(pthread_t thread, const cs_placement *placement)
{
    cpu_set_t own;
    if (!sched_getaffinity(0, sizeof own, &own) && CPU_EQUAL(&own, &placement->from))
        pthread_setaffinity_np(thread, sizeof own, &placement->to);
}
#else /* elsewhere a thread does not inherit its starter's affinity */
typedef char cs_placement;
#define cs_place(placement, cores, count) ((void)(placement), (void)(cores), (void)(count))
#define cs_move(thread, placement) (void)(placement)
#endif

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>

typedef SRWLOCK cs_mutex;
typedef CONDITION_VARIABLE cs_condition;
#define CS_THREAD(name, argument) static unsigned __stdcall name(void *argument)

static inline void cs_sleeper_start(cs_mutex *mutex, cs_condition *condition)
{
    InitializeSRWLock(mutex);
    InitializeConditionVariable(condition);
}
#define cs_mutex_lock AcquireSRWLockExclusive
#define cs_mutex_unlock ReleaseSRWLockExclusive
#define cs_wait(condition, mutex) SleepConditionVariableSRW(condition, mutex, INFINITE, 0)
#define cs_wake WakeAllConditionVariable
#define cs_yield() SwitchToThread()
#define cs_after_fork(function) (void)(function)

static inline int cs_spawn(unsigned(__stdcall *function)(void *), void *argument,
                           const cs_placement *placement)
{
    const uintptr_t thread = _beginthreadex(NULL, CS_STACK_BYTES, function, argument,
                                            STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    cs_move(thread, placement);
    return thread && CloseHandle((HANDLE)thread);
}

static inline double cs_clock(void)
{
    LARGE_INTEGER now, rate;
    QueryPerformanceCounter(&now);
    QueryPerformanceFrequency(&rate);
    return (double)now.QuadPart / (double)rate.QuadPart;
}
#else
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

typedef pthread_mutex_t cs_mutex;
typedef pthread_cond_t cs_condition;
#define CS_THREAD(name, argument) static void *name(void *argument)

static inline void cs_sleeper_start(cs_mutex *mutex, cs_condition *condition)
{
    pthread_mutex_init(mutex, NULL);
    pthread_cond_init(condition, NULL);
}
#define cs_mutex_lock pthread_mutex_lock
#define cs_mutex_unlock pthread_mutex_unlock
#define cs_wait pthread_cond_wait
#define cs_wake pthread_cond_broadcast
#define cs_yield() sched_yield()
#define cs_after_fork(function) pthread_atfork(NULL, NULL, function)

/* Whether it started; it must never end. The host's signals go to the host's own threads. */
static inline int cs_spawn(void *(*function)(void *), void *argument, const cs_placement *placement)
{
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, before;
    if (pthread_attr_init(&attributes))
        return 0;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, CS_STACK_BYTES);
    sigfillset(&all);
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int failed = pthread_create(&thread, &attributes, function, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (!failed)
        cs_move(thread, placement);
    return !failed;
}

static inline double cs_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

static inline void cs_pause(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

#endif
