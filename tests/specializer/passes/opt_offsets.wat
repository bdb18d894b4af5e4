;; A sum that three blocks compute is computed once.
(func $f (param $p i32) (result i32)
  (if (i32.and (local.get $p) (i32.const 2)) (then (return (i32.load8_s (i32.add (local.get $p) (i32.const 8))))))
  (if (i32.and (local.get $p) (i32.const 1)) (then (return (i32.load8_u (i32.add (local.get $p) (i32.const 8))))))
  (i32.load16_u (i32.add (local.get $p) (i32.const 8))))
