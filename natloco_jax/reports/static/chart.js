// Axes that suit their values, and a chart on two of them.

// Values that crowd their low end are spread by a logarithm, or by asinh if they have both signs.
function warpFor(values, spread) {
  const sizes = values.map(Math.abs).filter((size) => size > 0).sort(d3.ascending);
  const top = sizes[sizes.length - 1], plain = { to: Number, from: Number };
  if (!spread || !(top > 8 * d3.quantile(sizes, 0.4)) || !(top > 20 * sizes[0])) return plain;
  if (d3.min(values) > 0) return { to: Math.log, from: Math.exp, knee: 0 };
  const knee = Math.max(d3.quantile(sizes, 0.05), 1e-7 * top);
  return { to: (x) => Math.asinh(x / knee), from: (x) => knee * Math.sinh(x), knee };
}

// Powers of ten, at least `gap` pixels apart.
function decades(axis, low, high, knee, gap) {
  const ticks = knee && low <= 0 && high >= 0 ? [0] : [];
  const top = Math.floor(Math.log10(Math.max(-low, high)));
  for (let power = top; power >= Math.log10(knee || low) - 1; power--) {
    for (const tick of [10 ** power, -(10 ** power)]) {
      const clear = ticks.every((other) => Math.abs(axis(other) - axis(tick)) >= gap);
      if (tick >= low && tick <= high && clear) ticks.push(tick);
    }
  }
  return ticks;
}

// A function from a value to its pixel. `options` are `spread`, `pad` and `gap`.
function axisFor(all, range, { spread = true, pad = 0.05, gap = 34 } = {}) {
  const values = all.filter(known), warp = warpFor(values, spread);
  let [low, high] = values.length ? d3.extent(values, warp.to) : [0, 1];
  // Values that differ only by round-off are drawn as one.
  const size = Math.max(-low, high), flat = high - low <= 1e-6 * size;
  const margin = flat ? 0.1 * size || 1 : pad * (high - low);
  const linear = d3.scaleLinear().domain([low - margin, high + margin]).range(range);
  const axis = (value) => linear(warp.to(value));
  [low, high] = linear.domain().map(warp.from);
  const count = clamp(Math.abs(range[1] - range[0]) / gap / 1.4, 2, 7);
  const ticks = warp.knee === undefined ? linear.ticks(count) : decades(axis, low, high, warp.knee, gap);
  axis.invert = (pixel) => warp.from(linear.invert(pixel));
  axis.draw = (make, length) =>
    make(linear).tickValues(ticks.map(warp.to)).tickFormat((_, i) => digits(ticks[i], 8))
      .tickSize(-length).tickPadding(6);
  return axis;
}

class Chart {
  // Fills `figure`. `x` and `y` hold the `values` to make room for, and options for their axes.
  constructor(figure, { title, keys = [], x, y, height = 230 }) {
    this.figure = figure.html("");
    const caption = figure.append("figcaption");
    caption.append("b").text(title);
    for (const [name, shade] of keys) addKey(caption, name, shade);
    const width = Math.max(figure.node().clientWidth, 200);
    const [left, right, top, bottom] = (this.box = [56, width - 10, 8, height - 36]);
    this.x = axisFor(x.values, [left, right], { gap: 52, ...x });
    this.y = axisFor(y.values, [bottom, top], { gap: 24, ...y });
    this.svg = figure.append("svg").attr("width", width).attr("height", height)
      .attr("role", "img").attr("aria-label", `${title}, against ${x.label}`);
    this.svg.append("g").attr("transform", `translate(0,${bottom})`).call(this.x.draw(d3.axisBottom, bottom - top));
    this.svg.append("g").attr("transform", `translate(${left},0)`).call(this.y.draw(d3.axisLeft, right - left));
    this.svg.append("text").attr("x", (left + right) / 2).attr("y", height - 4)
      .attr("text-anchor", "middle").text(x.label);
    // An inner picture clips what runs past the axes.
    this.area = this.svg.append("svg").attr("x", left).attr("y", top)
      .attr("width", right - left).attr("height", bottom - top)
      .attr("viewBox", [left, top, right - left, bottom - top]);
  }

  pixel([x, y]) {
    return known(x) && known(y) ? [this.x(x), this.y(y)] : [NaN, NaN];
  }

  // A line through `points`, with a gap at each that is not known.
  line(points, shade) {
    const path = d3.line().defined((pixel) => pixel.every(known));
    return this.area.append("path").attr("class", "curve").attr("stroke", shade)
      .attr("d", path(points.map((point) => this.pixel(point))));
  }

  zeroLine() {
    this.area.append("path").attr("class", "rule").attr("d", `M${this.box[0]},${this.y(0)}H${this.box[1]}`);
  }

  // The one of `items` whose `pixel` is nearest to the pointer.
  nearest(items) {
    const [x, y] = d3.mouse(this.svg.node());
    return closest(items, ({ pixel }) => Math.hypot(pixel[0] - x, pixel[1] - y));
  }

  // Name the item under the pointer with `describe(item)`.
  tips(items, describe) {
    const tip = this.figure.append("div").attr("class", "tip").property("hidden", true);
    this.svg.on("mouseleave", () => tip.property("hidden", true)).on("mousemove", () => {
      const item = this.nearest(items);
      if (!item) return;
      const { offsetWidth, offsetHeight } = tip.property("hidden", false).text(describe(item)).node();
      const above = this.figure.node().clientHeight - this.svg.attr("height");
      tip.style("left", `${clamp(item.pixel[0] - offsetWidth / 2, 0, this.box[1] - offsetWidth)}px`)
        .style("top", `${above + item.pixel[1] - offsetHeight - 10}px`);
    });
  }
}
