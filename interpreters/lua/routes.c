/* Finds routes while a profile is recorded. */
#include "routes.h"

static const Node *node_with(const Table *t, const TString *key) {
    const TValue *slot = luaH_getshortstr((Table *)t, (TString *)key);
    return isabstkey(slot) ? NULL : (const Node *)slot;
}

static Route route_to(const Table *t, const Node *node, int hops) {
    unsigned index = node - t->node;
    return index >> KEY_BITS ? NO_ROUTE : index << (1 + HOPS_BITS) | hops << 1 | 1;
}

/* Gives the node at the route's end. */
static const Node *survey(lua_State *L, const Site *site, const TValue *object, Route *route) {
    if (!ttistable(object)) return NULL;
    const Table *t = hvalue(object);
    Route path = 0;
    for (int hops = 0;; hops++) {
        const Node *node = node_with(t, site->key);
        if (node) {
            if (route_to(t, node, hops)) *route = path | route_to(t, node, hops);
            return node;
        }
        if (hops == MAX_HOPS || !t->metatable || !surely_lacks(t, site->filter_bits)) return NULL;
        node = node_with(t->metatable, G(L)->tmname[TM_INDEX]);
        if (!node || !ttistable(gval(node)) || (node - t->metatable->node) >> HOP_BITS) return NULL;
        path |= (Route)(node - t->metatable->node) << (FIRST_HOP + hops * HOP_BITS);
        t = hvalue(gval(node));
    }
}

Route luaR_survey_route(lua_State *L, const Site *site, const TValue *object) {
    Route route = NO_ROUTE;
    survey(L, site, object, &route);
    return route;
}

unsigned luaR_survey_tag(lua_State *L, const Site *site, const TValue *object) {
    const Node *node = survey(L, site, object, &(Route){NO_ROUTE});
    return node ? rawtt(gval(node)) : 0;
}

Route luaR_survey_metamethod(const TValue *object, const TString *key) {
    const Table *metatable = ttistable(object) ? hvalue(object)->metatable : NULL;
    const Node *node = metatable ? node_with(metatable, key) : NULL;
    return node && ttisLclosure(gval(node)) ? route_to(metatable, node, 0) : NO_ROUTE;
}
