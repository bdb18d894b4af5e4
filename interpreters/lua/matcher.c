/* The matcher of patterns: an interpreter of their programs. */
#include "matcher.h"

#include <string.h>

#include "rufus.h"

/* For each choice: where it is now, and for a greedy one where it began. */
static const char *choices[2 * MAX_CHOICES];

#define AT(step) (2 * (step)->index)
#define LEAST(step) (2 * (step)->index + 1)

INLINE const char *get(unsigned n) {
    return rufus_in_specialized() ? (const char *)(uintptr_t)rufus_read_reg(n) : choices[n];
}

INLINE void put(unsigned n, const char *place) {
    if (rufus_in_specialized()) rufus_write_reg(n, (uintptr_t)place);
    else choices[n] = place;
}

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

const char *luaR_match(const Program *program, Search *search, const char *s) {
    const char *const end = search->end, *start = s;
    Capture *const captures = search->captures;
    const Step *step = program->steps + FIRST_STEP;
    for (rufus_push_context((uintptr_t)step);; rufus_update_context((uintptr_t)step)) {
        const ByteSet *set = set_at(program, step->set), *follow = set_at(program, step->follow);
        Capture *capture = &captures[step->index % MAX_CAPTURES];
        switch ((StepKind)step->kind) {
        case FAIL: return rufus_pop_context(), NULL;
        case SUCCEED: return rufus_pop_context(), search->start = start, s;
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
            put(LEAST(step), s);
            if (step->kind == OPTION) s += can_take(set, s, end);
            else while (can_take(set, s, end)) s++;
            put(AT(step), s + 1);
            break;
        case GIVE_BACK:
            s = get(AT(step));
            do {
                if (s == get(LEAST(step))) goto fail;
            } while (!has(follow, *--s));
            put(AT(step), s);
            break;

        case WAIT:
            put(AT(step), s);
            step += has(follow, *s);
            break;
        case TAKE_MORE:
            s = get(AT(step));
            do {
                if (!can_take(set, s, end)) goto fail;
            } while (!has(follow, *++s));
            put(AT(step), s);
            break;
        case SEEK:
            s = get(AT(step));
            if (!(s = memchr(s + 1, follow->exception, end - s))) goto fail;
            put(AT(step), s);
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
