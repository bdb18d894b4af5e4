;; Values stay on the operand stack, but a load does not move past a store.
;; show: wasm
(func $f (param $p i32) (param $x i32) (result i32) (local $old i32) (local $square i32)
  (local.set $old (i32.load (local.get $p)))
  (local.set $square (i32.mul (local.get $x) (local.get $x)))
  (i32.store (local.get $p) (i32.xor (local.get $square) (i32.const 1)))
  (i32.add (local.get $old) (local.get $square)))
