;; The box is made only on the cold path, where it escapes. This allocator has no state, and its box ends up zero.
;; without: escape-analysis
(func $take (result i32) (i32.const 0x200))
(func $give_back (param $box i32) (i64.store (local.get $box) (i64.const 0)))
(func $peek (param $box i32) (i32.store (i32.const 0x300) (i32.load offset=4 (local.get $box))))
(func $f (param $x i32) (result i32) (local $box i32)
  (i32.store (local.tee $box (call $allocation (call $take) (i32.const 8))) (i32.const 1))
  (i32.store offset=4 (local.get $box) (local.get $x))
  (if (i32.eq (local.get $x) (i32.const 3))
    (then (call $cold) (call $peek (local.get $box)) (return (i32.const 0))))
  (i32.load offset=4 (local.get $box))
  (if (call $release (local.get $box) (i32.const 1)) (then (call $give_back (call $deallocation (local.get $box))))))
