;; A call flushes nothing, and an index that is not constant syncs first.
;; show: polyfill
(func $other (i32.store (i32.const 0x200) (i32.const 1)))
(func $f (param $x i64) (param $index i32) (result i64 i64)
  (call $write.local (i32.const 8) (i32.const 1) (local.get $x))
  (call $other)
  (call $read.local (i32.const 8) (i32.const 1))
  (call $read.local (i32.shl (local.get $index) (i32.const 3)) (local.get $index)))
