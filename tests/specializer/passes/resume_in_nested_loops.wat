;; A split that chooses the first pc copies nothing, and its side entries go through the headers of both loops.
;; The bytecode is: 0 work, 1 work, 2 work, 3 back to 1 while $n is odd, 4 back to 0 while $n is not 0, 5 return.
;; request: [0 0 0 1 2 3]
(func $f (param $code i32) (param $resume i32) (param $n i32) (result i32) (local $pc i32) (local $sum i32)
  (local.set $pc (local.get $code))
  (local.set $n (i32.and (local.get $n) (i32.const 7)))
  (if (local.get $resume) (then
    (call $cold)
    (local.set $sum (i32.load (i32.const 0x44)))
    (local.set $pc (i32.add (local.get $code) (call $specialize.value
      (i32.add (i32.and (local.get $resume) (i32.const 1)) (i32.const 2)) (i32.const 2) (i32.const 3))))))
  (call $push.context (local.get $pc))
  (loop $next
    (block $go (block $return (block $outer (block $inner (block $work
      (br_table $work $inner $outer $return (i32.load8_u (local.get $pc))))
      (local.set $sum (i32.mul (i32.xor (local.get $sum) (local.get $n)) (i32.const 3)))
      (br $go))
      (br_if $go (i32.eqz (i32.and (local.get $n) (i32.const 1))))
      (local.set $n (i32.shr_u (local.get $n) (i32.const 1)))
      (local.set $pc (local.get $code))
      (br $go))
      (br_if $go (i32.eqz (local.get $n)))
      (local.set $n (i32.shr_u (local.get $n) (i32.const 1)))
      (local.set $pc (i32.sub (local.get $code) (i32.const 1)))
      (br $go))
      (return (local.get $sum)))
    (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
    (br $next))
  unreachable)
