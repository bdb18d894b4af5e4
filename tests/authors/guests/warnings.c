/* Leaves two warnings for the build. */
#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

int rufus_init(int argc, char **argv) {
    static rufus_warning_t first, second;
    rufus_warn(&first, "this label is never used", argv[argc - 1]);
    rufus_warn(&second, "the program is empty", NULL);
    return 0;
}

int main(void) { return 0; }
