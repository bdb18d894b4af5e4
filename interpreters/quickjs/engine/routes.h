/* The route of each opcode. Those that are not listed are steps. plan/decode.h splits some into several sites. */

enum {
#define DEF(id, size, pops, pushes, format) OPCODE_##id,
#define def(id, size, pops, pushes, format)
#include <quickjs-opcode.h>
};

static const uint8_t ROUTES[256] = {
    [OPCODE_push_i32] = IMMEDIATE, [OPCODE_push_i8] = IMMEDIATE, [OPCODE_push_i16] = IMMEDIATE,
    [OPCODE_push_minus1 ... OPCODE_push_7] = IMMEDIATE, [OPCODE_push_bigint_i32] = IMMEDIATE,
    [OPCODE_undefined] = IMMEDIATE, [OPCODE_null] = IMMEDIATE,
    [OPCODE_push_false] = IMMEDIATE, [OPCODE_push_true] = IMMEDIATE,
    [OPCODE_using_dispose_init] = IMMEDIATE, [OPCODE_catch] = IMMEDIATE, [OPCODE_gosub] = IMMEDIATE,
    [OPCODE_push_const] = CONSTANT, [OPCODE_push_const8] = CONSTANT,
    [OPCODE_push_atom_value] = ATOM, [OPCODE_push_empty_string] = ATOM,
    [OPCODE_push_this] = THIS, [OPCODE_special_object] = SPECIAL_OBJECT,

    [OPCODE_nop] = NOTHING, [OPCODE_drop] = DROP, [OPCODE_nip_catch] = NIP_CATCH,
    [OPCODE_dup] = PICK, [OPCODE_dup2] = PICK, [OPCODE_dup3] = PICK,
    [OPCODE_nip] = HANDLER, [OPCODE_nip1] = HANDLER, [OPCODE_dup1] = HANDLER,
    [OPCODE_insert2 ... OPCODE_rot5l] = HANDLER,

    [OPCODE_get_var_undef] = GET_GLOBAL, [OPCODE_get_var] = GET_GLOBAL, [OPCODE_put_var] = PUT_GLOBAL,

    [OPCODE_add] = ARITHMETIC, [OPCODE_sub] = ARITHMETIC, [OPCODE_mul] = ARITHMETIC, [OPCODE_div] = ARITHMETIC,
    [OPCODE_mod] = ARITHMETIC, [OPCODE_neg ... OPCODE_post_inc] = ARITHMETIC,
    [OPCODE_not] = BITWISE, [OPCODE_shl ... OPCODE_or] = BITWISE,
    [OPCODE_lt ... OPCODE_gte] = ORDER, [OPCODE_eq ... OPCODE_strict_neq] = EQUALITY,
    [OPCODE_is_undefined] = TYPE_TEST, [OPCODE_is_null] = TYPE_TEST, [OPCODE_is_undefined_or_null] = TYPE_TEST,
    [OPCODE_typeof_is_undefined] = TYPE_TEST, [OPCODE_typeof_is_function] = TYPE_TEST,
    [OPCODE_typeof] = TYPE_OF, [OPCODE_lnot] = NOT, [OPCODE_instanceof] = INSTANCE_OF,
    [OPCODE_to_propkey] = TO_KEY, [OPCODE_to_propkey2] = TO_KEY, [OPCODE_to_object] = TO_OBJECT,
    [OPCODE_check_object] = TO_OBJECT,

    [OPCODE_get_field] = GET_FIELD, [OPCODE_get_field2] = GET_FIELD, [OPCODE_get_length] = GET_LENGTH,
    [OPCODE_put_field] = PUT_FIELD, [OPCODE_define_field] = DEFINE_FIELD,
    [OPCODE_get_private_field] = GET_PRIVATE, [OPCODE_put_private_field] = PUT_PRIVATE,
    [OPCODE_get_array_el] = GET_ELEMENT, [OPCODE_get_array_el2] = GET_ELEMENT, [OPCODE_put_array_el] = PUT_ELEMENT,
    [OPCODE_object] = NEW_OBJECT, [OPCODE_array_from] = NEW_ARRAY, [OPCODE_regexp] = NEW_REGEXP,
    [OPCODE_fclosure] = CLOSURE, [OPCODE_fclosure8] = CLOSURE,

    [OPCODE_call ... OPCODE_tail_call_method] = CALL, [OPCODE_call0 ... OPCODE_call3] = CALL,
    [OPCODE_call_constructor] = CONSTRUCT, [OPCODE_check_ctor] = CHECK_CONSTRUCTING, [OPCODE_get_super] = GET_SUPER,
    [OPCODE_goto] = JUMP, [OPCODE_goto8] = JUMP, [OPCODE_goto16] = JUMP,
    [OPCODE_if_false] = BRANCH, [OPCODE_if_true] = BRANCH, [OPCODE_if_false8] = BRANCH, [OPCODE_if_true8] = BRANCH,
    [OPCODE_return] = RETURN, [OPCODE_ret] = SUBROUTINE_RETURN, [OPCODE_throw] = THROW, [OPCODE_throw_error] = THROW,
    [OPCODE_for_of_start] = FOR_OF_START, [OPCODE_for_of_next] = FOR_OF_NEXT, [OPCODE_iterator_close] = FOR_OF_CLOSE,
    [OPCODE_iterator_next] = ITERATOR_NEXT,
};

INLINE bool is_operator(Route route) { return route == ARITHMETIC || route == BITWISE || route == ORDER; }

/* Whether compiled code may run QuickJS's handler in place. Such a handler makes no call but for its slow path. */
INLINE bool has_compiled_handler(int op) {
    return ROUTES[op] == HANDLER || ROUTES[op] == IMMEDIATE || is_operator(ROUTES[op]);
}

INLINE int instruction_size(int op) {
    static const uint8_t SIZES[] = {
#define DEF(id, size, pops, pushes, format) size,
#define def(id, size, pops, pushes, format)
#include <quickjs-opcode.h>
    };
    return SIZES[op];
}
