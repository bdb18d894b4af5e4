;; An edge that knows the condition goes past the branch.
(func $f (param $x i32) (result i32)
  (if (if (result i32) (local.get $x) (then (i32.load (local.get $x))) (else (i32.const 0)))
    (then (return (i32.const 10))))
  (i32.const 20))
