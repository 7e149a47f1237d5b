; The sum of n items, added in the order that NumPy uses: one by one below 8, in eight running sums
; up to 128, and by halves above that. An item is a double, or a double for each lane.
define $item @$name(ptr %data, i64 %n) noinline nounwind memory(read) {
entry:
  %spilled = alloca $eight
  %long = icmp sgt i64 %n, 128
  br i1 %long, label %halves, label %block
halves:
  %half = lshr i64 %n, 1
  %front = and i64 %half, -8
  %back = sub i64 %n, %front
  %middle = getelementptr $item, ptr %data, i64 %front
  %first = call $item @$name(ptr %data, i64 %front)
  %second = call $item @$name(ptr %middle, i64 %back)
  %both = fadd $item %first, %second
  ret $item %both
block:
  %whole = and i64 %n, -8
  br label %eights
eights:
  %i = phi i64 [0, %block], [%i.next, %eights.add]
  %sums = phi $eight [zeroinitializer, %block], [%sums.next, %eights.add]
  %more = icmp slt i64 %i, %whole
  br i1 %more, label %eights.add, label %fold
eights.add:
  %at = getelementptr $item, ptr %data, i64 %i
  %next = load $eight, ptr %at, align 8
  %sums.next = fadd $eight %sums, %next
  %i.next = add i64 %i, 8
  br label %eights
fold:
  store $eight %sums, ptr %spilled
  %each = load [8 x $item], ptr %spilled
  %s0 = extractvalue [8 x $item] %each, 0
  %s1 = extractvalue [8 x $item] %each, 1
  %s2 = extractvalue [8 x $item] %each, 2
  %s3 = extractvalue [8 x $item] %each, 3
  %s4 = extractvalue [8 x $item] %each, 4
  %s5 = extractvalue [8 x $item] %each, 5
  %s6 = extractvalue [8 x $item] %each, 6
  %s7 = extractvalue [8 x $item] %each, 7
  %s01 = fadd $item %s0, %s1
  %s23 = fadd $item %s2, %s3
  %s45 = fadd $item %s4, %s5
  %s67 = fadd $item %s6, %s7
  %left = fadd $item %s01, %s23
  %right = fadd $item %s45, %s67
  %folded = fadd $item %left, %right
  br label %tail
tail:
  %j = phi i64 [%whole, %fold], [%j.next, %tail.add]
  %total = phi $item [%folded, %fold], [%total.next, %tail.add]
  %left.over = icmp slt i64 %j, %n
  br i1 %left.over, label %tail.add, label %done
tail.add:
  %place = getelementptr $item, ptr %data, i64 %j
  %one = load $item, ptr %place, align 8
  %total.next = fadd $item %total, %one
  %j.next = add i64 %j, 1
  br label %tail
done:
  ret $item %total
}
