#pragma once

/* utlist's doubly linked lists, with named links so that one record can be on several. */

#include <assert.h>
#include <utlist.h>

#define LIST_LINKS(Type, name) Type *name##_prev, *name##_next

#define LIST_HAS(name, item) ((item)->name##_prev != NULL)

/* Appends, unless it is linked already. */
#define LIST_ADD(name, head, item)                            \
    do {                                                      \
        if (!LIST_HAS(name, item))                            \
            DL_APPEND2(head, item, name##_prev, name##_next); \
    } while (0)

/* Unlinks, if it is linked. */
#define LIST_DROP(name, head, item)                                                                   \
    do {                                                                                              \
        __typeof__(item) dropped_ = (item);                                                           \
        if (LIST_HAS(name, dropped_)) {                                                               \
            assert(dropped_ != (head) || dropped_->name##_prev == dropped_ || dropped_->name##_next); \
            DL_DELETE2(head, dropped_, name##_prev, name##_next);                                     \
        }                                                                                             \
        dropped_->name##_prev = dropped_->name##_next = NULL;                                         \
    } while (0)

/* Unlinks the first item and gives it, or NULL. */
#define LIST_POP(name, head)               \
    ({                                     \
        __typeof__(head) first_ = (head);  \
        if (first_)                        \
            LIST_DROP(name, head, first_); \
        first_;                            \
    })

/* The body may unlink or free the current item, and no other. */
#define LIST_EACH(name, item, head)                                                                 \
    for (__typeof__(*(head)) *item = (head), *item##_after = item ? item->name##_next : NULL; item; \
         item = item##_after, item##_after = item ? item->name##_next : NULL)

/* The same over a uthash table whose handle is called hh. */
#define TABLE_EACH(item, head)                                                                  \
    for (__typeof__(*(head)) *item = (head), *item##_after = item ? item->hh.next : NULL; item; \
         item = item##_after, item##_after = item ? item->hh.next : NULL)
