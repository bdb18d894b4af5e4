;; A callee that writes one kind of object leaves the frame in locals, and what is known of another kind. On a cold
;; path it is not inlined.
;; without: call-effects
(func $count (param $p i32) (i32.store (call $object (local.get $p) (i32.const 2)) (local.get $p)))
(func $f (param $x i32) (result i32 i32) (local $fp i32) (local $table i32) (local $first i32)
  (i32.store (local.tee $fp (call $frame (i32.const 0x200) (i32.const 1) (i32.const 4))) (local.get $x))
  (local.set $first (i32.load (local.tee $table (call $object (i32.const 0x300) (i32.const 1)))))
  (if (local.get $x) (then (call $cold) (call $count (i32.and (local.get $x) (i32.const 0xf0)))))
  (i32.store (local.get $fp) (i32.add (i32.load (local.get $fp)) (i32.const 1)))
  (local.get $first) (i32.load (local.get $table)))
