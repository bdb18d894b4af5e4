;; A tree walker's calls are followed. A node is a leaf, or the distance to its second child.
;; request: [4 2 0 0 0]
(func $f (param $node i32) (param $x i32) (result i32)
  (if (i32.eqz (i32.load8_u (local.get $node))) (then (return (local.get $x))))
  (i32.mul (call $f (i32.add (local.get $node) (i32.const 1)) (local.get $x))
    (call $f (i32.add (local.get $node) (i32.load8_u (local.get $node))) (local.get $x))))
