/* The matcher of patterns: an interpreter of their programs. */
#include "matcher.h"

#include <string.h>

#include "rufus.h"

/* Where a repetition ends now, and where a greedy one began. */
typedef struct {
    const char *at, *least;
} Choice;

INLINE int has(const ByteSet *set, unsigned char byte) {
    if (rufus_in_specialized() && (set->count == 1 || set->count >= 255))
        return set->count == 256 || (byte == set->exception) == (set->count == 1);
    return set_has(set, byte);
}

/* The 0 after the subject ends most runs. */
INLINE int can_take(const ByteSet *set, const char *s, const char *end) {
    return has(set, *s) && (!set_has(set, 0) || s < end);
}

OUTLINE static const char *end_of_balanced(const char *s, const char *end, char opener, char closer) {
    for (size_t depth = 1; ++s < end;) {
        if (*s == closer && --depth == 0) return s + 1;
        if (*s == opener && opener != closer) depth++;
    }
    return NULL;
}

/* No choice outlives a search. */
INLINE const char *finish(const char *result) {
    rufus_frame_live(0, 0);
    rufus_pop_context();
    return result;
}

const char *luaR_match(const Program *program, Search *search, const char *s) {
    const char *const end = search->end, *start = s;
    Capture *const captures = search->captures;
    static Choice all_choices[MAX_CHOICES];
    Choice *const choices = rufus_frame(all_choices, MAX_CHOICES, sizeof(Choice));
    rufus_frame_private(1);
    const Step *step = program->steps + FIRST_STEP;
    for (rufus_push_context((uintptr_t)step);; rufus_update_context((uintptr_t)step)) {
        const ByteSet *set = set_at(program, step->set), *follow = set_at(program, step->follow);
        rufus_frame_live(MAX_CHOICES, 0);
        Choice *choice = &choices[step->index % MAX_CHOICES];
        Capture *capture = &captures[step->index % MAX_CAPTURES];
        switch ((StepKind)step->kind) {
        case FAIL: return finish(NULL);
        case SUCCEED: return search->start = start, finish(s);
        case START: start = s; break;

        case ONE:
            if (!can_take(set, s++, end)) goto fail;
            break;
        case SPAN:
            while (can_take(set, s, end)) s++;
            break;
        case OPTIONAL: s += can_take(set, s, end); break;

        case RUN:
        case OPTION:
            choice->least = s;
            if (step->kind == OPTION) s += can_take(set, s, end);
            else while (can_take(set, s, end)) s++;
            choice->at = s + 1;
            break;
        case GIVE_BACK:
            s = choice->at;
            do {
                if (s == choice->least) goto fail;
            } while (!has(follow, *--s));
            choice->at = s;
            break;

        case WAIT:
            choice->at = s;
            step += has(follow, *s);
            break;
        case TAKE_MORE:
            s = choice->at;
            do {
                if (!can_take(set, s, end)) goto fail;
            } while (!has(follow, *++s));
            choice->at = s;
            break;
        case SEEK:
            s = choice->at;
            if (!(s = memchr(s + 1, follow->exception, end - s))) goto fail;
            choice->at = s;
            break;

        case OPEN: capture->init = s; break;
        case CLOSE: capture->len = s - capture->init; break;
        case POSITION: *capture = (Capture){s, POSITION_CAPTURE}; break;
        case REPEAT:
            if ((size_t)(end - s) < (size_t)capture->len || memcmp(capture->init, s, capture->len)) goto fail;
            s += capture->len;
            break;
        case BALANCE:
            if ((uint8_t)*s != step->index || !(s = end_of_balanced(s, end, step->index, step->closer))) goto fail;
            break;
        case FRONTIER:
            if (!has(set, *s) || has(set, s == search->subject ? 0 : s[-1])) goto fail;
            break;
        case AT_END:
            if (s != end) goto fail;
            break;
        }
        step++;
        continue;
    fail:
        step = program->steps + step->on_failure;
    }
}
