//! Objects, classes, arrays, blocks and reflection.

use super::Call;
use crate::class::{self, CLOSURES, Class, Format};
use crate::function::Function;
use crate::memory::stack::MAX_ARITY;
use crate::memory::{Slot, Value, heap};
use crate::send;
use crate::symbol::Symbol;

primitives! {
    "Object", "class" => |call| call.argument(0).class().object();
    "Object", "==" => |call| (call.argument(0) == call.argument(1)).into();
    "Object", "objectSize" => |call| call.argument(0).as_object().map_or(8, |object| object.size() as u32).into();
    "Object", "hashcode" => hash;
    "Object", "instVarAt:" => |call| field(call, call.integer(1)).get();
    "Object", "instVarAt:put:" => |call| put(call, field(call, call.integer(1)));
    "Object", "instVarNamed:" => field_by_name;
    "Object", "perform:" => |call| perform(call, call.argument(0).class(), &[]);
    "Object", "perform:inSuperclass:" => |call| perform(call, class_in(call, 2), &[]);
    "Object", "perform:withArguments:" => |call| perform(call, call.argument(0).class(), call.array(2).slots());
    "Object", "perform:withArguments:inSuperclass:" => |call| perform(call, class_in(call, 3), call.array(2).slots());

    "Class", "new" => new;
    "Class", "name" => |call| class_in(call, 0).name().object;
    "Class", "superclass" => |call| class_in(call, 0).superclass.get().map_or(Value::NIL, Class::object);
    "Class", "fields" => |call| call.new_array(class_in(call, 0).fields().iter().map(|name| Symbol::new(name).object));
    "Class", "methods" => |call| call.new_array(class_in(call, 0).methods().iter().copied().map(mirror));

    "Method" | "Primitive", "signature" => |call| mirrored(call).selector.object;
    "Method" | "Primitive", "holder" => |call| mirrored(call).holder.object();
    "Method" | "Primitive", "invokeOn:with:" => |call| invoke(call, mirrored(call), 1, call.array(2).slots());

    "Array class", "new:" => new_array;
    "Array", "length" => |call| call.array(0).length().into();
    "Array", "at:" => |call| element(call).get();
    "Array", "at:put:" => |call| put(call, element(call));

    "Block" | "Block1", "value" => evaluate;
    "Block2", "value:" => evaluate;
    "Block3", "value:with:" => evaluate;
}

fn hash(call: Call) -> Value {
    let value = call.argument(0);
    let of_identity = || value.as_object().map_or(value.bits() as u32, heap::identity_hash).into();
    super::number::hash_of_double(call).unwrap_or_else(of_identity)
}

fn put(call: Call, slot: &Slot) -> Value {
    slot.set(call.argument(2));
    call.argument(0)
}

fn field<'a>(call: Call, index: i64) -> &'a Slot {
    let slots = call.argument(0).with_format(Format::Fields).map_or(&[][..], |object| object.slots());
    usize::try_from(index - 1).ok().and_then(|it| slots.get(it)).unwrap_or_else(|| call.fail("there is no such field"))
}

fn field_by_name(call: Call) -> Value {
    let name = call.text(1);
    field(call, call.argument(0).class().fields().iter().rposition(|it| *it == name).map_or(0, |it| it as i64 + 1))
        .get()
}

fn element<'a>(call: Call) -> &'a Slot {
    let (array, index) = (call.array(0), call.integer(1));
    let out_of_bounds = || call.fail(&format!("index {index} is out of bounds for a length of {}", array.length()));
    array.element(index).unwrap_or_else(out_of_bounds)
}

/// The class whose object the argument is.
#[inline(always)]
fn class_in(call: Call, index: usize) -> &'static Class {
    call.expect(index, "a class", |value| value.as_object()?.class().described)
}

#[inline(always)]
fn new(call: Call) -> Value {
    let class = class_in(call, 0);
    if class.described.is_some() {
        call.fail("a metaclass has only one instance");
    }
    heap::allocate_empty(class, class.fields().len() as u32, call.top()).into()
}

#[inline(always)]
fn new_array(call: Call) -> Value {
    heap::allocate_empty(class_in(call, 0), call.length(call.integer(1)), call.top()).into()
}

fn mirror(function: &'static Function) -> Value {
    let class = if function.is_primitive() { &class::PRIMITIVE_MIRROR } else { &class::METHOD_MIRROR };
    *function.mirror.get_or_init(|| heap::permanent(class, &[function.into()]).into())
}

fn mirrored(call: Call) -> &'static Function {
    call.expect(0, "a method of a class", |value| value.with_format(Format::Private)).slots()[0].get().function()
}

fn perform(call: Call, class: &'static Class, arguments: &[Slot]) -> Value {
    invoke(call, send::lookup(class, call.symbol(1)), 0, arguments)
}

/// Calls the method on the primitive's argument number `receiver`.
fn invoke(call: Call, method: &'static Function, receiver: usize, arguments: &[Slot]) -> Value {
    let (receiver, selector) = (call.argument(receiver), method.selector);
    if arguments.len() != selector.arity || selector.arity > MAX_ARITY {
        call.fail(&format!("#{} cannot be sent with {} arguments", selector.text, arguments.len()));
    }
    if !receiver.class().inherits_from(method.holder) && *method.holder != class::OBJECT {
        call.fail(&format!("an instance of {} does not inherit {}", receiver.class().name().text, method.name));
    }
    call.frame.set(0, receiver);
    (1..).zip(arguments).for_each(|(index, argument)| call.frame.set(index, argument.get()));
    call.tail_call(method)
}

fn evaluate(call: Call) -> Value {
    let class = &CLOSURES[call.function.selector.arity];
    let closure = call.expect(0, "a block with that many parameters", |value| value.as_instance_of(class));
    call.tail_call(closure.slots()[0].get().function())
}
