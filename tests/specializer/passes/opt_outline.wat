;; Each bytecode has the same slow path, with other constants. They become calls of one function.
;; request: [8 24 0]
;; without: sharing
;; show: wasm
(func $slow (param i32 i32) (result i32) (i32.xor (local.get 0) (i32.load (local.get 1))))
(func $f (param $pc i32) (param $x i32) (result i32) (local $at i32)
  (call $push.context (local.get $pc))
  (loop $next
    (if (local.tee $at (i32.load8_u (local.get $pc))) (then
      (if (i32.and (local.get $x) (i32.const 1)) (then
        (call $cold)
        (i32.store (local.get $at) (i32.mul (local.get $x) (local.get $x)))
        (i32.store offset=4 (local.get $at) (call $slow (local.get $x) (local.get $at)))
        (i32.store offset=8 (local.get $at) (call $slow (i32.clz (local.get $x)) (local.get $at)))
        (local.set $x (call $slow (i32.popcnt (local.get $x)) (local.get $at)))))
      (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
      (br $next))))
  (local.get $x))
