/* What is known of a pattern's bytecode. It never changes once rufus has seen it. */

/* What comes next in the subject is a Latin-1 character, or one of these. */
enum { WIDE_SYMBOL = 256, END_SYMBOL, SYMBOLS };

/* Eight sets of symbols, with one bit in each byte. */
typedef uint8_t Plane[SYMBOLS];
enum { SETS_PER_PLANE = 8, ALL_SYMBOLS = 0 };

/* There is one for each byte of the code, and only that of an instruction's opcode is used. */
typedef struct {
    /* The symbols with which a match from here can start. For a test of one character it is exact up to WIDE_SYMBOL. */
    uint16_t first_set;
    uint16_t resume_point : 15; /* Its index in `resume_points`, if the matcher can backtrack to here. */
    /* Of a split: on a narrow symbol that starts the first choice, the second is not needed. */
    uint16_t is_decided : 1;
} Node;

typedef struct Plan {
    const uint8_t *code, *start;
    const Node *nodes;
    const Plane *planes;
    const uint8_t **resume_points;
    uint32_t resume_count, capture_count, size;
    bool is_unicode;
} Plan;
