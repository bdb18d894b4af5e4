;; A frame on the shadow stack that nothing else sees is dropped, unless strict.
;; without: strict
(global $__stack_pointer (mut i32) (i32.const 0x8000))
(func $f (param $x i32) (result i32) (local $fp i32)
  (global.set $__stack_pointer (local.tee $fp (i32.sub (global.get $__stack_pointer) (i32.const 16))))
  (i32.store offset=4 (local.get $fp) (local.get $x))
  (memory.fill (local.get $x) (i32.const 0) (i32.const 1))
  (i32.load offset=4 (local.get $fp))
  (i32.store offset=4 (local.get $fp) (i32.const 0))
  (global.set $__stack_pointer (i32.add (local.get $fp) (i32.const 16))))
