/* Side exits, and a record of them that tells a test whether they left specialized code for good. */

#define HAS_EXITS

enum { REACHED = 1, FROM_SPECIALIZED = 2, BACK_IN_SPECIALIZED = 4 };

uint32_t exit_record;

EXPORT("exits") uint32_t exits(void) { return exit_record; }

INLINE uint64_t exit_if_odd(uint64_t value) {
    if (value & 1) {
        exit_record |= REACHED | (rufus_in_specialized() ? FROM_SPECIALIZED : 0);
        rufus_leave();
    }
    return value >> 1;
}

/* The interpreter calls this after each handler that may exit. */
INLINE void after_exit(void) {
    if (exit_record && rufus_in_specialized()) exit_record |= BACK_IN_SPECIALIZED;
}

/* rufus inlines this, as it takes a pointer into the bytecode. */
OUT_OF_LINE uint64_t exit_in_callee(uint64_t value, const Inst *inst) { return exit_if_odd(value) + inst->k; }
