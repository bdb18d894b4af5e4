/* Shows what rufus_init and main each see. With EAGER, the C library reads the variables in a constructor. */
#include <stdio.h>
#include <stdlib.h>

#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

#ifdef EAGER
extern char **environ;
#define WHO (environ[0] + sizeof "WHO")
#else
#define WHO getenv("WHO")
#endif

static volatile int constructed;
__attribute__((constructor)) static void construct(void) { constructed++; }

/* With no newline, the text stays in the buffer. */
static int show(const char *who, int argc, char **argv) {
    char note[4];
    FILE *file = fopen("note", "r");
    if (argc != 2 || !file || !fgets(note, sizeof note, file)) return 3;
    printf("%s: constructed %d, argument %s, variable %s, note %s;", who, constructed, argv[1], WHO, note);
    return fclose(file);
}

int rufus_init(int argc, char **argv) { return show("init", argc, argv); }

int main(int argc, char **argv) { return show("main", argc, argv); }
