/* Several callers share the pool. Tasks write plain memory, so ThreadSanitizer sees any missing
 * order between a caller and its helpers. `.ci/threads` builds and runs it. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "pool.h"
#include "team.h"

enum { CALLERS = 4, WIDEST = 5, MOST_TASKS = 40, ROUNDS = 600 };

typedef struct {
    int round, seen[MOST_TASKS], by_thread[WIDEST];
} tally;

static void require(int holds, const char *what)
{
    if (!holds)
        printf("FAILED: %s\n", what), exit(1);
}

static void task(void *context, ptrdiff_t i, int thread)
{
    tally *t = context;
    t->seen[i]++, t->by_thread[thread]++;
    if (t->round % 20 == 0) /* long enough for a caller to sleep on its helpers */
        usleep(thread ? 900 : 100);
}

static void slow_task(void *context, ptrdiff_t i, int thread)
{
    (void)context, (void)i, (void)thread;
    usleep(1000);
}

static int never(void) { return 0; }
static int always(void) { return -1; }

static void *call(void *helped)
{
    cs_team team;
    for (int round = 0; round < ROUNDS; round++) {
        const int width = 1 + round % 7 % WIDEST, count = round * 7 % (MOST_TASKS + 1);
        tally t = {.round = round};
        int total = 0;
        cs_team_start(&team, WIDEST, never);
        require(cs_team_run(&team, width, task, &t, count) == 0, "a run ends well");
        for (int i = 0; i < MOST_TASKS; i++)
            require(t.seen[i] == (i < count), "each task runs once");
        for (int i = 0; i < width; i++)
            total += t.by_thread[i];
        require(total == count, "threads are numbered below the width");
        *(int *)helped += count - t.by_thread[0];
        if (round % 100 == 0) /* long enough for the helpers to sleep */
            usleep(2000);
    }
    cs_team_start(&team, WIDEST, always);
    require(cs_team_run(&team, 3, slow_task, NULL, 1000000) == -1, "an interrupt stops a run");
    return NULL;
}

int main(void)
{
    pthread_t callers[CALLERS];
    int helped[CALLERS] = {0};
    cs_watch_forks();
    for (int i = 0; i < CALLERS; i++)
        pthread_create(&callers[i], NULL, call, &helped[i]);
    for (int i = 0; i < CALLERS; i++)
        pthread_join(callers[i], NULL), require(helped[i] > 0, "every caller gets help");
    puts("the pool is sound");
}
