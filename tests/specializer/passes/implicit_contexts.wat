;; With no annotation, a pointer into the buffer is the context.
;; request: [2 3 0]
;; without: implicit-contexts
(func $f (param $pc i32) (param $x i32) (result i32)
  (loop $next
    (local.set $x (i32.mul (local.get $x) (i32.load8_u (local.get $pc))))
    (br_if $next (i32.load8_u (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))))
  (local.get $x))
