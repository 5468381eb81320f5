#pragma once

/*
 * Spares that are primed for the kinds of launch that were seen last. Such a spare has its user, confinement
 * and connections ahead of need. It knows no package and has no token.
 */

#include "daemon/process/child.h"

typedef struct Primer Primer;

/* lost() says that a spare has expired or died. Its user may kill it, so that is nothing against the zygote.
 */
Primer *primer_new(const Supervisor *supervisor, void (*lost)(void *userdata), void *userdata);
Primer *primer_free(Primer *primer);

/* Takes note of a launch, and hands over the spare that is primed for it, if there is one. */
Child *primer_take(Primer *primer, const LaunchRequest *launch);

/* These two accept NULL. */
size_t primer_count(const Primer *primer);
bool primer_wants_spare(const Primer *primer);

/* Takes over a blank spare, if it wants one. */
void primer_give(Primer *primer, Child *spare);

/* Returns whether there were any. It then wants new ones. */
bool primer_end_spares(Primer *primer);

/* Ends the spares, and forgets the launches. */
void primer_clear(Primer *primer);
