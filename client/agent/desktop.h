#pragma once

/*
 * The desktop's side: org.freedesktop.Notifications. A Card is one notification as it should be. The server
 * is brought to that state whenever it is there, with at most one call on its way for each card.
 */

#include "client/agent/content.h"

typedef struct Desktop Desktop;
typedef struct Card Card;

/* key is the daemon's, for the content or an action. */
typedef void (*ClickHandler)(void *userdata, const char *key);

/* The bus must be attached to an event loop. Freeing the desktop comes after withdrawing its cards. */
int desktop_new(sd_bus *bus, Desktop **ret);
Desktop *desktop_free(Desktop *desktop);

/* NULL without memory. Nothing shows before the first update. */
Card *card_new(Desktop *desktop, const char *tag, ClickHandler clicked, void *userdata);

/* Takes over the content. */
void card_update(Card *card, Content *content);

/* Closes it and frees it. */
void card_withdraw(Card *card);
