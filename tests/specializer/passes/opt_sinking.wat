;; Three paths end in the same store, which is then done once.
;; without: sharing
(func $f (param $p i32) (param $x i32) (result i32)
  (block $out (result i32)
    (if (i32.eqz (local.get $p)) (then (i32.store (i32.const 8) (local.get $x)) (br $out (i32.const 1))))
    (if (i32.and (local.get $p) (i32.const 1)) (then (i32.store (i32.const 8) (local.get $x)) (br $out (i32.const 2))))
    (i32.store (i32.const 8) (local.get $x))
    (i32.const 3))
  (i32.mul (local.get $x)))
