/* Regular expressions, as a second interpreter. A pattern that runs often gets a plan, which spares the matcher most of
 * its backtracking. rufus specializes that matcher to the plan, once for each width of character. */
#ifndef QUICKJS_PATTERNS_H
#define QUICKJS_PATTERNS_H

#include <stdbool.h>
#include <stdint.h>

/* What is kept for all regular expressions with the same bytecode. */
typedef struct Pattern Pattern;

/* Returns NULL if memory is out. */
Pattern *pattern_acquire(const uint8_t *bytecode);
void pattern_release(Pattern *pattern);

/* Comes before each match, on so many characters. Returns true the one time that the pattern is found to be hot. */
bool pattern_count_run(Pattern *pattern, uint32_t length, bool is_wide);

/* QuickJS's `lre_exec`, with one more argument, which may be NULL. */
int pattern_exec(uint8_t **capture, const uint8_t *bytecode, const uint8_t *characters, int start, int length,
                 int is_wide, void *ctx, Pattern *pattern);

/* Asks rufus for both matchers, and keeps the pattern for good. */
void pattern_request(Pattern *pattern, const char *source);

/* From now on, asks for a matcher once it has run so often. */
void pattern_start_tiering(uint32_t threshold);

#endif
