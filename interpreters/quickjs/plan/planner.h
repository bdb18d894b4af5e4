/* The state that the passes of this folder share. layout.h runs them, to make a unit of a function's bytecode. */

/* A value on the operand stack. Stacks are linked lists that share their lower parts. */
typedef struct Cell {
    struct Cell *below;
    int depth; /* With this cell on top. */
    enum { VALUE, CATCH_OFFSET, ITERATOR_OFFSET, RETURN_ADDRESS } kind;
    struct Draft *producer; /* NULL if there are several. */
    struct Draft *label;    /* Of a catch offset, its handler. Of a return address, its subroutine. */
    struct Draft *unwind;   /* Where an exception goes when this is the top. */
    bool is_loan;           /* It is not counted. */
    int lender;             /* The private slot that holds the value too, or NO_LENDER. */
} Cell;

enum { NO_LENDER = -1 };

/* A site in the making. */
typedef struct Draft {
    Site site;
    struct Draft *target, *on_error;
    struct Draft *first_child, *next_sibling; /* Of a site that unwinds: those that lead to it. */
    struct Draft *return_tests;               /* Of the start of a subroutine. */
    Cell *stack, *result;                     /* The top before it, and the last cell that it pushes. */
    int kept, pushed;                         /* How many of its lowest operands stay, and how many cells it adds. */
    int cache_count, number;
    uint64_t uninitialized; /* The private variables that may be so before it. */
    bool is_reached, is_target, is_entry, hands_back;
} Draft;

typedef struct {
    JSFunctionBytecode *b;
    uint16_t variable_in_slot[MAX_PRIVATE_VARIABLES];
    Draft *drafts;     /* For the instructions, in their order. */
    Draft *extras;     /* For the sites that stand for none. */
    Cell *cells;       /* The first is the empty stack, and each comes after the one below it. */
    Draft **worklist;
    int draft_count, extra_count, cell_count, work_count;
    Unit unit; /* All but its sites. */
} Planner;

#define FOR_EACH_DRAFT(d, p) for (Draft *d = (p)->drafts; d < (p)->drafts + (p)->draft_count; d++)

static Cell *operand_cell(const Draft *d, int n) {
    Cell *cell = d->stack;
    while (n--) cell = cell->below;
    return cell;
}

/* The route and the opcode that have pushed operand `n`, or NOTHING and OP_invalid. */
static const Site *producer_of(const Draft *d, int n) {
    static const Site UNKNOWN = {.route = NOTHING};
    const Draft *producer = operand_cell(d, n)->producer;
    return producer ? &producer->site : &UNKNOWN;
}

/* Whether the next draft can follow it. After a call of a subroutine, it does so when that has returned. */
static bool falls_through(const Draft *d) {
    switch (d->site.route) {
    case JUMP: return d->site.op == OP_gosub;
    case RETURN:
    case THROW:
    case SUBROUTINE_RETURN: return false;
    default: return d->site.op != OP_return_async;
    }
}

static bool is_private_access(const Draft *d, Route route) {
    return d->site.route == route && d->site.place == PRIVATE_SLOT;
}

/* Whether all the operands are gone if it throws, even those that it would keep. */
static bool uses_window(const Draft *d) { return d->site.route == WINDOW_STEP || d->site.route == FOR_OF_NEXT; }
