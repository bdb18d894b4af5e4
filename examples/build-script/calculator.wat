;; A pocket calculator. It starts with x, and a formula such as `*3+x` is a row of operators, each with a digit or x.
;; The loop needs no annotation: its pointer into the formula becomes the context.
(module
  (memory 1)
  (func $evaluate (param $pc i32) (param $x i32) (result i32) (local $sum i32) (local $op i32) (local $operand i32)
    (local.set $sum (local.get $x))
    (loop $next
      (local.set $op (i32.load8_u (local.get $pc)))
      (if (i32.le_u (local.get $op) (i32.const 32)) ;; white space ends it
        (then (return (local.get $sum))))
      (local.set $operand (i32.load8_u offset=1 (local.get $pc)))
      (local.set $operand
        (select (local.get $x) (i32.sub (local.get $operand) (i32.const 48)) ;; 0
          (i32.eq (local.get $operand) (i32.const 120)))) ;; x
      (if (i32.eq (local.get $op) (i32.const 42)) ;; *
        (then (local.set $sum (i32.mul (local.get $sum) (local.get $operand)))))
      (if (i32.eq (local.get $op) (i32.const 43)) ;; +
        (then (local.set $sum (i32.add (local.get $sum) (local.get $operand)))))
      (if (i32.eq (local.get $op) (i32.const 45)) ;; -
        (then (local.set $sum (i32.sub (local.get $sum) (local.get $operand)))))
      (local.set $pc (i32.add (local.get $pc) (i32.const 2)))
      (br $next))
    unreachable))
