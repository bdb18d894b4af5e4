/* Sets up what the other files keep in the realm, and lets go of it. */
#include "compiler.h"

void compiler_attach(JSContext *ctx) {
    static const JSShapeProperty FUNCTION_PROPERTIES[] = {
        {.atom = JS_ATOM_length, .flags = JS_PROP_CONFIGURABLE},
        {.atom = JS_ATOM_name, .flags = JS_PROP_CONFIGURABLE},
        {.atom = JS_ATOM_prototype, .flags = JS_PROP_WRITABLE | JS_PROP_AUTOINIT},
    };
    static const JSShapeProperty RESULT_PROPERTIES[] = {
        {.atom = JS_ATOM_value, .flags = JS_PROP_C_W_E},
        {.atom = JS_ATOM_done, .flags = JS_PROP_C_W_E},
    };
    realm.rt = ctx->rt;
    realm.ctx = ctx;
    kept_blocks.class_limit = KEPT_CLASSES;
    JSValue object = JS_NewObject(ctx);
    realm.object_shape = js_dup_shape(JS_VALUE_GET_OBJ(object)->shape);
    JS_FreeValue(ctx, object);
    realm.arrow_shape = js_new_shape_with2(ctx, JS_VALUE_GET_OBJ(ctx->function_proto), 2, FUNCTION_PROPERTIES);
    realm.function_shape = js_new_shape_with2(ctx, JS_VALUE_GET_OBJ(ctx->function_proto), 3, FUNCTION_PROPERTIES);
    realm.iterator_result_shape = js_new_shape_with2(ctx, class_prototype(JS_CLASS_OBJECT), 2, RESULT_PROPERTIES);
    for (size_t n = 0; n < countof(single_characters); n++) {
        /* The atom of a digit is a number, which has no string. */
        single_characters[n] = JS_VALUE_GET_STRING(js_new_string_char(ctx, n));
        if (is_num(n)) continue;
        JSAtom atom = JS_NewAtomStr(ctx, single_characters[n]);
        single_characters[n] = JS_VALUE_GET_STRING(JS_AtomToString(ctx, atom));
        JS_FreeAtom(ctx, atom);
    }
    remember_regexp_properties(ctx);
    find_builtins(ctx);
}

void compiler_detach(void) {
    forget_builtins(realm.ctx);
    forget_regexp_properties(realm.ctx);
    for (size_t n = 0; n < countof(single_characters); n++) js_free_string(realm.rt, single_characters[n]);
    js_free_shape(realm.rt, realm.object_shape);
    js_free_shape(realm.rt, realm.arrow_shape);
    js_free_shape(realm.rt, realm.function_shape);
    js_free_shape(realm.rt, realm.iterator_result_shape);
    unpin_shapes(realm.rt);
    return_kept_blocks(realm.rt);
    kept_blocks.class_limit = 0;
}

void compiler_refresh(void) {
    JSContext *ctx = realm.ctx;
    if (getentropy(&ctx->random_state, sizeof ctx->random_state)) abort();
    ctx->random_state |= 1;
    JS_AddPerformance(ctx);
}
