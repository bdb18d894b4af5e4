;; The retain cancels the release, but for the cold path, whose callee reads the count.
;; without: cancel-counts
;; show: polyfill
(func $peek (i32.store (i32.const 0x300) (i32.load (i32.const 0x200))))
(func $f (param $x i32) (result i32)
  (i32.store (i32.const 0x200) (i32.const 1))
  (call $retain (i32.const 0x200) (i32.and (local.get $x) (i32.const 1)))
  (if (i32.eq (local.get $x) (i32.const 3)) (then (call $cold) (call $peek) (return (i32.const 7))))
  (call $release (i32.const 0x200) (i32.and (local.get $x) (i32.const 1))))
