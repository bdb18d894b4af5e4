;; Bytecode jumps into the middle of a loop. A part of the loop is copied.
;; show: wasm
(func $f (param $x i32) (result i32) (local $pc i32)
  (call $push.context (local.tee $pc (i32.and (local.get $x) (i32.const 1))))
  (loop $next
    (if (local.get $pc)
      (then (local.set $x (i32.mul (local.get $x) (i32.const 3))))
      (else (if (i32.gt_u (local.tee $x (i32.add (local.get $x) (i32.const 7))) (i32.const 99)) (then (return (local.get $x))))))
    (call $update.context (local.tee $pc (i32.eqz (local.get $pc))))
    (br $next))
  unreachable)
