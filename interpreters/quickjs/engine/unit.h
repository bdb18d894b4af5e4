/* A unit is what rufus is told about one function: its instructions, and what plan/ has found out about each. It never
 * changes once rufus has seen it. */

/* How compiled code does an instruction. */
typedef enum {
    /* These own their operands. */
    STEP,        /* The interpreter does it, and gets its operands as values. */
    WINDOW_STEP, /* The same for any instruction, with the operands in memory. */
    HANDLER,     /* QuickJS's handler is compiled in place. */
    IMMEDIATE,   /* The same, and it pushes a value that is not counted. */
    THROW,
    NEW_ARRAY,
    NEW_REGEXP,
    FOR_OF_START,
    FOR_OF_NEXT,
    FOR_OF_CLOSE,
    SUBROUTINE_RETURN,

    /* These take loans too. */
    FIRST_BORROWER,
    NOTHING = FIRST_BORROWER,
    CONSTANT,
    ATOM,
    THIS,
    SPECIAL_OBJECT,
    PICK, /* Copies the value that is `index` below the top. */
    DROP,
    NIP_CATCH,
    GET_VARIABLE,
    PUT_VARIABLE,
    CHECK_VARIABLE,
    GET_GLOBAL,
    PUT_GLOBAL,
    ARITHMETIC,
    BITWISE,
    ORDER,
    EQUALITY,
    TYPE_OF,
    TYPE_TEST,
    NOT,
    INSTANCE_OF,
    TO_KEY,
    TO_OBJECT,
    GET_FIELD,
    GET_LENGTH,
    PUT_FIELD,
    DEFINE_FIELD,
    GET_PRIVATE,
    PUT_PRIVATE,
    GET_ELEMENT,
    PUT_ELEMENT,
    NEW_OBJECT,
    CLOSURE,
    CALL,
    ITERATOR_NEXT,
    CONSTRUCT,
    CHECK_CONSTRUCTING,
    GET_SUPER,
    JUMP,
    BRANCH,
    RETURN,

    /* These stand for no instruction. */
    EPILOGUE,
    RETURN_ADDRESS_TEST, /* Goes to the target if the address that `ret` has popped is `pc`. */
    UNWIND_VALUE,        /* An exception passes the top of the stack. The target is the next such site. */
    UNWIND_ITERATOR,
    UNWIND_TO_HANDLER,
    UNWIND_FRAME,
    ENTER,     /* Takes the stack from the interpreter, which is at `pc`. */
    LOOP_HEAD, /* Provisional code hands back here. */
    HAND_BACK  /* The interpreter goes on at `pc`. */
} Route;

/* Where a variable lives. Only this function's own instructions reach a private one. */
typedef enum { PRIVATE_SLOT, ARG_BUF, VAR_BUF, VAR_REF } Place;

/* What is known of the operands. From LIKELY_INTS on, it is a guess. */
typedef enum {
    ANY_OPERANDS,
    IS_BOOLEAN,    /* BRANCH, NOT */
    COMPARE_BITS,  /* EQUALITY: equal values have equal bits. */
    LEFT_IS_ATOM,  /* EQUALITY */
    RIGHT_IS_ATOM, /* EQUALITY */
    NULLISH,       /* EQUALITY: `== null`. */
    LIKELY_INTS,   /* EQUALITY */
    CONCATENATES,  /* ARITHMETIC */
    OF_STRING,     /* GET_FIELD: strings have such a method. */
    ADDS           /* PUT_FIELD: the object lacks the property. */
} Hint;

enum { LOAN_BITS = 8 };

typedef struct {
    const uint8_t *pc; /* Of the instruction, which may have several sites. */
    union {
        int32_t target; /* As a distance in sites. */
        struct Cache *cache;
        struct JSString *string;
        struct JSFunctionBytecode *function;
    };
    int32_t on_error; /* Where unwinding starts, once the operands are gone. A distance too. */
    uint16_t depth;   /* Of the stack, before it. */
    uint16_t operands;
    uint16_t index; /* Of a variable or a constant; or how many arguments or properties there are. */
    uint8_t op, route;
    uint8_t loans; /* Bit n is set if operand n, counted from the top, must not be released. */
    union {
        uint8_t hint, place, builtin;
    };
    uint8_t results : 3;
    uint8_t kept : 2;           /* How many of its lowest operands stay on the stack, unless it uses the window. */
    uint8_t lends : 1;          /* Its result is a loan, and so is not counted. */
    uint8_t appends : 1;        /* The sum replaces the variable that lent the left operand. */
    uint8_t moves : 1;          /* It returns the private variable `index`. */
} Site;

/* A bit of a word stands for each. rufus keeps 128 slots in locals, which leaves as many for the stack. */
enum { MAX_PRIVATE_VARIABLES = 64 };

typedef enum {
    WHOLE_CALL, /* It makes a frame, and runs the function to its end. */
    COROUTINE,  /* It goes on in the interpreter's frame, and hands back to suspend or return. */
    LOOPS_ONLY  /* The same, and it hands back outside loops too. */
} UnitKind;

typedef struct Unit {
    struct JSFunctionBytecode *function;
    const uint8_t *code;
    const JSValue *constants;
    struct Cache *caches;
    uint32_t code_size, constant_count, site_count;
    uint32_t first_entry, entry_count; /* The sites with the route ENTER, in order of pc. */
    uint32_t frame_bytes;              /* What a call takes of the shadow stack. */
    uint64_t borrowed;                 /* The private variables that hold loans: `this`, and unchanged arguments. */
    const uint16_t *variable_in_slot;  /* Arguments come first in this numbering. */
    uint16_t slot_count, arg_count, var_count, stack_size, window_size;
    uint8_t kind;
    bool is_strict, boxes_this, reads_new_target, steps_read_arguments, has_shared_variables;
    bool likely_has_floats, likely_has_typed_arrays;
    Site sites[];
} Unit;

INLINE bool is_loan(const Site *site, int operand) { return operand < LOAN_BITS && site->loans >> operand & 1; }

/* The operand of an instruction that names a property or a global variable. */
INLINE JSAtom atom_at(const Site *site) {
    JSAtom atom;
    __builtin_memcpy(&atom, site->pc + 1, sizeof atom);
    return atom;
}
