#include "daemon/registry/pipeline.h"

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "common/base/missing.h"

/* The threads wake each other once for so many. */
#define BATCH 32
/* A thread leaves some memory behind for good. */
#define FEWEST_FOR_A_THREAD 512

typedef struct Stage {
    PipelineStage run;
    void *userdata;
    size_t count;
    sem_t *takes, *gives; /* one for each batch */
} Stage;

static void *run_stage(void *userdata) {
    const Stage *stage = userdata;

    for (size_t start = 0; start < stage->count; start += BATCH) {
        TEMP_FAILURE_RETRY(sem_wait(stage->takes));
        for (size_t i = start; i < start + BATCH && i < stage->count; i++)
            stage->run(stage->userdata, i);
        sem_post(stage->gives);
    }
    return NULL;
}

void pipeline_run(size_t count, PipelineStage first, PipelineStage second, void *userdata) {
    sem_t room, ready;
    Stage ahead = {first, userdata, count, .takes = &room, .gives = &ready};
    Stage behind = {second, userdata, count, .takes = &ready, .gives = &room};
    pthread_t thread;

    sem_init(&room, 0, PIPELINE_LEAD / BATCH);
    sem_init(&ready, 0, 0);
    if (count >= FEWEST_FOR_A_THREAD && pthread_create(&thread, NULL, run_stage, &ahead) == 0) {
        run_stage(&behind);
        pthread_join(thread, NULL);
    } else {
        for (size_t i = 0; i < count; i++) {
            first(userdata, i);
            second(userdata, i);
        }
    }
    sem_destroy(&room);
    sem_destroy(&ready);
}
