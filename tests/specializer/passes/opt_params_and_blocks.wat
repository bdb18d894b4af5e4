;; What a loop does not change is no parameter, and empty blocks and branches go.
(func $f (param $x i32) (param $step i32) (result i32)
  (loop $next
    (if (local.get $x) (then (local.set $step (local.get $step))))
    (block (br 0))
    (br_if $next (i32.gt_s (local.tee $x (i32.sub (local.get $x) (i32.or (local.get $step) (i32.const 1)))) (i32.const 0))))
  (local.get $x))
