;; The code that the first branch skips leads to a cold block, so it is an arm of an `if`. The first edge to the cold
;; block is split, and that uses up the budget of so small a function. The two returns of the same value stay apart.
;; show: wasm
(func $f (param $x i32) (result i32)
  (block $slow
    (block $skip
      (br_if $skip (i32.lt_u (local.get $x) (i32.const 2)))
      (br_if $slow (i32.eq (local.get $x) (i32.const 3)))
      (i32.store (i32.const 8) (local.get $x)))
    (br_if $slow (i32.load (i32.const 8)))
    (return (i32.mul (i32.load (i32.const 16)) (i32.const 1000))))
  (call $cold)
  (i32.mul (i32.load (i32.const 16)) (i32.const 1000)))
