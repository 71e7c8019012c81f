/* Run numbered tasks on a few threads, and stay interruptible. */
#ifndef CSUBMOD_TEAM_H
#define CSUBMOD_TEAM_H

#include <stddef.h>

/* A task should take well under 100 ms. `thread` is below the team's size. */
typedef void (*cs_task)(void *context, ptrdiff_t task, int thread);

typedef struct {
    int size;
    int (*interrupted)(void); /* called on the caller's thread only; non-zero stops the work */
    double next_poll;         /* when to call it next */
    double next_parallel;     /* until then, short jobs stay on one thread */
} cs_team;

void cs_team_start(cs_team *team, int size, int (*interrupted)(void));
/* -1 if interrupted. Cheap enough to call every few microseconds. */
int cs_team_poll(cs_team *team);
/* How many threads a job of about `seconds` on one thread should get. */
int cs_team_width(cs_team *team, double seconds);
/* Run tasks 0 .. count - 1 on `width` threads; -1 if interrupted. */
int cs_team_run(cs_team *team, int width, cs_task task, void *context, ptrdiff_t count);

#endif
