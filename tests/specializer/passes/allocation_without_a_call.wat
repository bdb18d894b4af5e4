;; The allocator was inlined, so there is no call to drop.
(func $f (param $x i32) (result i32) (call $allocation (i32.and (local.get $x) (i32.const 0xf0)) (i32.const 8)))
