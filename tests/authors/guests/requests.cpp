/* `main` passes other values than the request promised, so what it prints shows which of the two was used. */
#include <stdio.h>

#define RUFUS_IMPLEMENTATION
#define RUFUS_INIT
#include "rufus.h"

namespace {

enum class Mode : uint8_t { Slow, Fast };
struct Machine { int state; };

const uint16_t zeros[2] = {}, code[2] = {0, 11}, data[2] = {0, 22};
Machine idle = {0}, machine = {33};

void show(const uint16_t *a, const uint16_t *b, int8_t c, int64_t d, float e, double f, bool g, Mode h,
          const Machine *i, int &j, bool k) {
    printf(" %d %d %d %lld %g %g %d %d %d %d %d\n", a[1], b[1], c, static_cast<long long>(d), double{e}, f, g,
           static_cast<int>(h), i->state, j, k);
}

int twice(int x) { return 2 * x; }

rufus::Specialized<decltype(show)> compiled(show);

void request(const char *name) {
    compiled.request(name, rufus::memory(code, 2), rufus::buffer(data, 2), rufus::constant<int8_t>(-3),
                     rufus::constant<int64_t>(5000000000), rufus::constant(0.5f), rufus::constant(0.25),
                     rufus::constant(true), rufus::constant(Mode::Fast), rufus::constant(&machine), rufus::runtime(),
                     rufus::provisional());
}

} // namespace

int rufus_init(int, char **) {
    request("replaced");
    rufus::Specialized<int(int)> destroyed(twice);
    destroyed.request("destroyed", rufus::constant(1));
    request("last");
    return destroyed(1) != 2;
}

int main() {
    int one = 1;
    if (!RUFUS_ENABLED) rufus_init(0, nullptr);
    printf(compiled.is_specialized() ? "specialized" : "generic");
    compiled(zeros, zeros, 0, 0, 0, 0, false, Mode::Slow, &idle, one, true);
}
