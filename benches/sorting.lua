-- Sorting: quicksort, merge sort and heapsort written in Lua, and table.sort with a comparison function.
local seed = 42
local function numbers(count)
  local list = {}
  for i = 1, count do
    seed = seed * 16807 % 2147483647
    list[i] = seed
  end
  return list
end

local function quicksort(a, low, high)
  while low < high do
    local pivot, i, j = a[math.floor((low + high) / 2)], low, high
    while i <= j do
      while a[i] < pivot do i = i + 1 end
      while a[j] > pivot do j = j - 1 end
      if i <= j then
        a[i], a[j] = a[j], a[i]
        i, j = i + 1, j - 1
      end
    end
    quicksort(a, low, j)
    low = i
  end
  return a
end

local function merge_sort(a, first, last, less)
  if first == last then return { a[first] } end
  local middle = math.floor((first + last) / 2)
  local left, right = merge_sort(a, first, middle, less), merge_sort(a, middle + 1, last, less)
  local merged, i, j = {}, 1, 1
  while i <= #left or j <= #right do
    if j > #right or (i <= #left and not less(right[j], left[i])) then
      merged[#merged + 1], i = left[i], i + 1
    else
      merged[#merged + 1], j = right[j], j + 1
    end
  end
  return merged
end

local function sift(a, root, size)
  while 2 * root <= size do
    local child = 2 * root
    if child < size and a[child] < a[child + 1] then child = child + 1 end
    if a[root] >= a[child] then return end
    a[root], a[child] = a[child], a[root]
    root = child
  end
end

local function heapsort(a)
  for root = math.floor(#a / 2), 1, -1 do sift(a, root, #a) end
  for size = #a, 2, -1 do
    a[1], a[size] = a[size], a[1]
    sift(a, 1, size - 1)
  end
  return a
end

local function less(a, b) return a < b end

local function report(name, sorted)
  for i = 2, #sorted do assert(sorted[i - 1] <= sorted[i]) end
  print(name, string.format("%d", sorted[math.floor(#sorted / 2)]))
end

local N = 100000
report("quicksort", quicksort(numbers(2 * N), 1, 2 * N))
report("merge sort", merge_sort(numbers(N), 1, N, less))
report("heapsort", heapsort(numbers(N)))
local list = numbers(N)
table.sort(list, less)
report("table.sort", list)
