;; A small callee that declares a kind is inlined, so that its caller has the field. One that only reaches such a
;; function is part of the runtime, and stays a call.
(func $table (param $p i32) (result i32) (call $object (local.get $p) (i32.const 1)))
(func $clear (param $p i32) (i32.store (call $table (local.get $p)) (i32.const 0)))
(func $f (param $x i32) (result i32)
  (call $clear (i32.and (local.get $x) (i32.const 0xf0)))
  (i32.load (call $table (i32.const 0x300))))
