; The sum of n doubles, added in the order that NumPy uses: one by one below 8, in eight lanes
; up to 128, and by halves above that.
define double @pairwise_sum(ptr %data, i64 %n) noinline nounwind memory(read) {
entry:
  %long = icmp sgt i64 %n, 128
  br i1 %long, label %halves, label %block
halves:
  %half = lshr i64 %n, 1
  %front = and i64 %half, -8
  %back = sub i64 %n, %front
  %middle = getelementptr double, ptr %data, i64 %front
  %first = call double @pairwise_sum(ptr %data, i64 %front)
  %second = call double @pairwise_sum(ptr %middle, i64 %back)
  %both = fadd double %first, %second
  ret double %both
block:
  %whole = and i64 %n, -8
  br label %lanes
lanes:
  %i = phi i64 [0, %block], [%i.next, %lanes.add]
  %sums = phi <8 x double> [zeroinitializer, %block], [%sums.next, %lanes.add]
  %more = icmp slt i64 %i, %whole
  br i1 %more, label %lanes.add, label %fold
lanes.add:
  %at = getelementptr double, ptr %data, i64 %i
  %eight = load <8 x double>, ptr %at, align 8
  %sums.next = fadd <8 x double> %sums, %eight
  %i.next = add i64 %i, 8
  br label %lanes
fold:
  %even4 = shufflevector <8 x double> %sums, <8 x double> poison, <4 x i32> <i32 0, i32 2, i32 4, i32 6>
  %odd4 = shufflevector <8 x double> %sums, <8 x double> poison, <4 x i32> <i32 1, i32 3, i32 5, i32 7>
  %four = fadd <4 x double> %even4, %odd4
  %even2 = shufflevector <4 x double> %four, <4 x double> poison, <2 x i32> <i32 0, i32 2>
  %odd2 = shufflevector <4 x double> %four, <4 x double> poison, <2 x i32> <i32 1, i32 3>
  %two = fadd <2 x double> %even2, %odd2
  %left = extractelement <2 x double> %two, i32 0
  %right = extractelement <2 x double> %two, i32 1
  %folded = fadd double %left, %right
  br label %tail
tail:
  %j = phi i64 [%whole, %fold], [%j.next, %tail.add]
  %total = phi double [%folded, %fold], [%total.next, %tail.add]
  %left.over = icmp slt i64 %j, %n
  br i1 %left.over, label %tail.add, label %done
tail.add:
  %place = getelementptr double, ptr %data, i64 %j
  %one = load double, ptr %place
  %total.next = fadd double %total, %one
  %j.next = add i64 %j, 1
  br label %tail
done:
  ret double %total
}
