;; A module with a shadow stack is a C program, whose addresses do not wrap around.
;; without: address-modes
(global $__stack_pointer (mut i32) (i32.const 4096))
(func $f (param $object i32) (result i32)
  (i32.load (i32.add (local.get $object) (i32.const 64))))
