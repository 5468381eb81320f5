#pragma once

#include <stddef.h>

typedef void (*PipelineStage)(void *userdata, size_t index);

/*
 * Passes each index below count to first and then to second, in order. If there are many, first runs on a
 * thread of its own, at most PIPELINE_LEAD indices ahead.
 */
void pipeline_run(size_t count, PipelineStage first, PipelineStage second, void *userdata);

#define PIPELINE_LEAD 128
