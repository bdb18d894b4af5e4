-- Trees: many short-lived binary trees beside a long-lived one, and an AVL tree.
local function build(depth)
  if depth == 0 then return {} end
  return { build(depth - 1), build(depth - 1) }
end

local function count(tree) return tree[1] and 1 + count(tree[1]) + count(tree[2]) or 1 end

local function height(node) return node and node.height or 0 end

local function update(node)
  node.height = 1 + math.max(height(node.left), height(node.right))
  return node
end

local function rotate(node, up, down)
  local top = node[up]
  node[up] = top[down]
  top[down] = update(node)
  return update(top)
end

local function insert(node, key)
  if not node then return { key = key, height = 1 } end
  if key < node.key then
    node.left = insert(node.left, key)
  elseif key > node.key then
    node.right = insert(node.right, key)
  end
  local lean = height(node.left) - height(node.right)
  if lean > 1 then
    if key > node.left.key then node.left = rotate(node.left, "right", "left") end
    return rotate(node, "left", "right")
  elseif lean < -1 then
    if key < node.right.key then node.right = rotate(node.right, "left", "right") end
    return rotate(node, "right", "left")
  end
  return update(node)
end

local old, nodes = build(14), 0
for depth = 4, 12, 4 do
  for _ = 1, 2 ^ (17 - depth) do nodes = nodes + count(build(depth)) end
end
print(nodes, count(old))

local root, key = nil, 1
for _ = 1, 60000 do
  key = key * 16807 % 2147483647
  root = insert(root, key % 20000)
end
print(root.height, string.format("%d", root.key))
