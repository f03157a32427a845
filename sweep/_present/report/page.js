"use strict";
// Draws the figures from the data in the page, and fits the tables to its width.
(() => {
  const charts = JSON.parse(document.getElementById("charts").textContent);
  const NO_METHOD = -1, TIED = -2, NO_AXIS = -1;
  const WARM = ["#fff7d6", "#fed98e", "#fd9a45", "#e0512f", "#9c1b3d", "#4a0c3f"];

  // Plotly reads a subset of HTML in its text, so names are escaped for it.
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const names = (charts.methods ?? []).map(plain);
  const range = (length) => Array.from({ length }, (_, at) => at);
  const size = (value, digits = 2) => Math.abs(value).toExponential(digits);
  const power = (exponent) => `10<sup>${exponent}</sup>`;
  const widthOf = (id) => document.getElementById(id).clientWidth;
  const flat = (color) => [[0, color], [1, color]];

  function draw(id, traces, layout) {
    const axis = (own) => ({ automargin: true, zeroline: false, gridcolor: "#eceff2", exponentformat: "power", ...own });
    Plotly.react(id, traces, {
      height: 440,
      margin: { l: 60, r: 20, t: 28, b: 50 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1d2733" },
      showlegend: false,
      hovermode: "closest",
      ...layout,
      xaxis: axis(layout.xaxis),
      yaxis: axis(layout.yaxis),
    }, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "resetScale2d"]],
      toImageButtonOptions: { format: "svg", filename: id },
    });
  }

  // Fills a picker with [value, text] pairs, keeping its choice if that is still offered.
  function offer(select, options, wanted = select.value) {
    select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
    if (options.some(([value]) => String(value) === String(wanted))) select.value = wanted;
  }

  function wire(id, keys, redraw) {
    const pickers = Object.fromEntries(keys.map((key) => [key, document.getElementById(`${id}-${key}`)]));
    for (const select of Object.values(pickers)) select.addEventListener("change", () => redraw(pickers));
    return pickers;
  }

  function offerAxes(pickers, none, opening) {
    const { variables, views } = charts.maps;
    const named = variables.map((variable, at) => [at, variable.name]);
    offer(pickers.x, named.filter(([at]) => views[at]), opening?.[0]);
    const x = Number(pickers.x.value);
    const partners = named.filter(([at]) => views[[Math.min(x, at), Math.max(x, at)]]);
    offer(pickers.y, [...partners, [NO_AXIS, none]], opening && (opening[1] ?? NO_AXIS));
  }

  // The chosen view, and the number of the tile in each row and column.
  function chosen(pickers) {
    const { variables, views } = charts.maps;
    const x = Number(pickers.x.value), y = Number(pickers.y.value);
    const across = variables[x], up = variables[y];
    if (!up) return { view: views[x], across, tiles: [range(across.labels.length)] };
    const tile = (i, j) => (x < y ? i * up.labels.length + j : j * across.labels.length + i);
    const tiles = up.labels.map((_, j) => across.labels.map((_, i) => tile(i, j)));
    return { view: views[[Math.min(x, y), Math.max(x, y)]], across, up, tiles };
  }

  // Tiles stand at 0, 1, 2, ..., so that no label is ever taken for a number or a date.
  const classes = ({ name, labels }) => ({
    title: { text: plain(name), standoff: 10 },
    tickvals: range(labels.length),
    ticktext: labels.map(plain),
    range: [-0.5, labels.length - 0.5],
    ticks: "",
    showgrid: false,
  });
  const tileLayout = (across, up) => ({
    height: Math.max(110 + 50 * Math.min(up.labels.length, 6), 110 + 24 * up.labels.length),
    xaxis: classes(across),
    yaxis: classes(up),
  });
  const tiled = (z, hovertext, more) => ({
    type: "heatmap", z, hovertext, hoverinfo: "text", hoverongaps: false, xgap: 2, ygap: 2, showscale: false, ...more,
  });
  const place = (across, up, i, j) =>
    [[across, i], [up, j]].filter(([axis]) => axis.name).map(([axis, at]) => plain(`${axis.name} = ${axis.labels[at]}`));
  const each = (rows, map) => rows.map((row, j) => row.map((value, i) => map(value, i, j)));

  function drawErrors(pickers) {
    offerAxes(pickers, "all methods");
    let { view, across, up, tiles } = chosen(pickers);
    const errors = view[pickers.statistic.value];
    pickers.method.disabled = !up;
    const values = up ? each(tiles, (tile) => errors[pickers.method.value][tile]) : [...errors].reverse();
    up ??= { name: "method", labels: [...charts.methods].reverse() };
    const statistic = pickers.statistic.selectedOptions[0].text;
    const hover = each(values, (value, i, j) =>
      [...place(across, up, i, j), `${statistic}: ${size(value)}${value > 0 ? "" : " (noise)"}`].join("<br>"));
    const [zmin, zmax] = charts.maps.powers;
    const tickvals = range(zmax - zmin + 1).map((at) => zmin + at);
    const roomy = (widthOf("errors") - 170) / across.labels.length > 54;
    draw("errors", [
      tiled(each(values, (value) => (value !== null && value <= 0 ? 0 : null)), hover, { colorscale: flat(charts.neutral) }),
      tiled(each(values, (value) => (value > 0 ? Math.log10(value) : null)), hover, {
        zmin, zmax,
        colorscale: WARM.map((color, at) => [at / (WARM.length - 1), color]),
        showscale: true,
        colorbar: { thickness: 14, outlinewidth: 0, tickvals, ticktext: tickvals.map(power) },
        text: each(values, (value) => (value > 0 ? size(value, 1) : "")),
        texttemplate: roomy ? "%{text}" : "",
        textfont: { size: 12 },
      }),
    ], tileLayout(across, up));
  }

  function drawBest(pickers) {
    offerAxes(pickers, "none");
    const { view, across, up = { name: "", labels: [""] }, tiles } = chosen(pickers);
    const winners = each(tiles, (tile) => view.best[tile]);
    const hover = each(tiles, (tile, i, j) => {
      const firsts = (view.ties[tile] ?? [view.best[tile]]).map((method) => `<b>${names[method]}</b>`);
      return [...place(across, up, i, j), ...firsts].join("<br>");
    });
    const present = [...new Set(winners.flat())].filter((winner) => winner !== NO_METHOD).sort((a, b) => a - b);
    const room = (widthOf("best") - 130) / across.labels.length / 8.5;
    const traces = present.flatMap((winner) => {
      // Colours go to the winners of this view, so that no two share one; the tiles of any beyond the palette are white.
      const own = charts.colors[present.filter((other) => other !== TIED).indexOf(winner)];
      const [name, color] = winner === TIED ? ["tie", charts.neutral] : [names[winner], own ?? "#ffffff"];
      const fits = (charts.methods[winner] ?? name).length < room;
      return [
        tiled(each(winners, (other) => (other === winner ? 0 : null)), hover, {
          colorscale: flat(color),
          text: each(winners, (other) => (other === winner ? name : "")),
          texttemplate: fits ? "%{text}" : "",
          textfont: { size: 12 },
        }),
        { x: [null], y: [null], mode: "markers", name, marker: { color, symbol: "square", size: 12 } },
      ];
    });
    const legend = { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false };
    const layout = tileLayout(across, up), rows = Math.ceil(present.length * 150 / widthOf("best"));
    draw("best", traces, { ...layout, height: layout.height + 20 * rows, showlegend: true, legend });
  }

  // A log axis labelled in powers of ten, and at 2 and 5 as well if it is short.
  function logAxis(text, values, padding) {
    const low = Math.log10(Math.min(...values)), high = Math.log10(Math.max(...values));
    const margin = padding * Math.max(high - low, 0.5);
    const decades = range(Math.ceil(high) - Math.floor(low) + 3).map((at) => Math.floor(low) - 1 + at);
    const steps = high - low > 2.5 ? [1] : high - low > 0.6 ? [1, 2, 5] : [1, 2, 3, 5, 7];
    const ticks = decades.filter((_, at) => at % Math.ceil(decades.length / 14) === 0)
      .flatMap((decade) => steps.map((step) => Number(`${step}e${decade}`)));
    return { type: "log", title: { text }, range: [low - margin, high + margin], tickvals: ticks };
  }

  function duration(seconds) {
    const [unit, name] = [[1, "s"], [1e-3, "ms"], [1e-6, "µs"]].find(([unit]) => seconds >= unit) ?? [1e-9, "ns"];
    return `${Number((seconds / unit).toPrecision(3))} ${name}`;
  }
  const labelled = (axis, label) => ({ ...axis, ticktext: axis.tickvals.map(label) });
  const compact = (value) => (value >= 1e-3 && value < 1e5 ? String(value) : value.toExponential(0));

  // Whole powers of ten, at most `most` of them, on an axis whose range is in powers.
  function decades(text, [low, high], most, label) {
    const all = range(Math.floor(high) - Math.ceil(low) + 1).map((at) => Math.ceil(low) + at);
    const steps = all.length > 2 || all.length * 3 > most ? [1] : [0.3, 1, 3];
    const tickvals = [...new Set(all.filter((power) => power % Math.ceil(all.length / most) === 0)
      .flatMap((power) => steps.map((step) => Number(`${step}e${power}`))))];
    const title = { text, standoff: 6, font: { size: 12 } };
    return { type: "log", title, range: [low, high], tickvals, ticktext: tickvals.map(label), automargin: false, tickangle: 0 };
  }

  function drawWork(id, { points, labels, ranges }) {
    const { widths, height } = charts.work, margin = { l: 62, r: 10, t: 8, b: 42 };
    const room = widthOf(id) - margin.l - margin.r;
    const offsets = labels[Math.max(widths.findLastIndex((width) => width <= room), 0)];
    const ink = (point) => (point.efficient ? "#2b5d8f" : "#7d8896");
    const annotations = points.flatMap((point, n) => (offsets[n] ? [{
      x: Math.log10(point.seconds), y: Math.log10(point.rms), ax: offsets[n][0], ay: -offsets[n][1],
      text: names[point.method], font: { size: 12, color: ink(point) }, borderpad: 0,
      arrowhead: 0, arrowwidth: 1, arrowcolor: ink(point), standoff: 3,
    }] : []));
    draw(id, [
      {
        x: points.map((point) => point.seconds),
        y: points.map((point) => point.rms),
        mode: "markers",
        hoverinfo: "text",
        hovertext: points.map(({ method, seconds, rms, resolved }) =>
          `<b>${names[method]}</b><br>${duration(seconds)}<br>RMS ${resolved ? "" : "under "}${compact(rms)}`),
        marker: {
          size: points.map((point) => (point.efficient ? 10 : 7)),
          opacity: 1,
          color: points.map((point) => (point.efficient ? "#2b5d8f" : "#a9b1bc")),
          symbol: points.map((point) => (point.resolved ? "circle" : "triangle-down")),
        },
      },
    ], {
      height: height + margin.t + margin.b, margin, annotations,
      xaxis: decades("CPU time per price", ranges[0], room / 55, duration),
      yaxis: decades(`RMS ${plain(charts.subject)}`, ranges[1], 8, compact),
    });
  }

  function drawFeature(id, name) {
    const { series } = charts.features, { tolerance } = charts;
    const colors = { pass: "#4e79a7", undecided: "#e0a030", fail: "#d1302f" };
    // Errors far below the tolerance are drawn on a floor, so that they do not take up the plot.
    const floor = tolerance * 1e-4, top = Math.max(tolerance, ...series.flatMap((each) => each.size));
    draw(id, series.map((each) => ({
      x: each[name],
      y: each.size.map((value) => Math.max(value, floor)),
      mode: "markers",
      marker: { size: each.verdict === "pass" ? 4 : 5, color: colors[each.verdict], opacity: each.verdict === "pass" ? 0.45 : 0.8 },
      hoverinfo: "text",
      hovertext: each.size.map((value, at) => `${plain(each.places[at] ?? "")}<br>${name} ${each[name][at]}<br>error ${compact(value)}`),
    })), {
      height: 270,
      margin: { l: 62, r: 10, t: 8, b: 42 },
      shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: tolerance, y1: tolerance, line: { dash: "dash", width: 1 } }],
      xaxis: { title: { text: name, standoff: 6 } },
      yaxis: decades(plain(charts.subject), [Math.log10(floor) - 0.2, Math.log10(top) + 0.3], 8, compact),
    });
  }

  function drawRuntime(pickers) {
    const lines = charts.runtime[pickers.timing.value], narrow = widthOf("runtime") < 600;
    const traces = lines.map(({ method, sizes, seconds }) => ({
      x: sizes,
      y: seconds,
      name: names[method],
      mode: sizes.length > 30 ? "lines" : "lines+markers",
      line: {
        color: charts.colors[method % charts.colors.length],
        dash: ["solid", "dot", "dash"][Math.floor(method / charts.colors.length) % 3],
      },
      hoverinfo: "text",
      hovertext: sizes.map((n, at) => `<b>${names[method]}</b><br>${n} assets<br>${duration(seconds[at])}`),
    }));
    draw("runtime", traces, {
      margin: { l: 10, r: 10, t: 28, b: 50 },
      height: narrow ? 400 + 11 * lines.length : Math.max(480, 80 + 20 * lines.length),
      showlegend: true,
      legend: narrow ? { orientation: "h", y: 1, yanchor: "bottom", font: { size: 11 }, entrywidth: 0.5, entrywidthmode: "fraction", maxheight: 0.6 } : {},
      xaxis: labelled(logAxis("assets", lines.flatMap((line) => line.sizes), 0.03), String),
      yaxis: labelled(logAxis("CPU time", lines.flatMap((line) => line.seconds), 0.05), duration),
    });
  }

  function drawPrecision() {
    const { powers, width, counts } = charts.precision;
    const low = Math.floor(powers[0]), high = Math.floor(powers.at(-1)) + 1;
    const tickvals = range(high - low + 1).map((at) => low + at);
    draw("precision", [{
      type: "bar",
      x: powers.map((start) => start + width / 2),
      y: counts,
      width: 0.92 * width,
      marker: { color: charts.colors[0] },
      hoverinfo: "text",
      hovertext: powers.map((start, at) => `${counts[at]} from ${size(10 ** start, 1)} to ${size(10 ** (start + width), 1)}`),
    }], {
      height: 260,
      xaxis: { title: { text: "standard error, in the unit of the errors" }, range: [low, high], tickvals, ticktext: tickvals.map(power) },
      yaxis: { title: { text: "cells" }, exponentformat: "SI" },
    });
  }

  // A table too wide for the page loses its optional columns, and then becomes a block for each row.
  // Scrolling it sideways would cut numbers, and one cut before its exponent reads as another number.
  function fit(frame) {
    const tooWide = () => frame.scrollWidth > frame.clientWidth + 1;
    frame.classList.remove("brief", "stacked");
    if (tooWide()) frame.classList.add("brief");
    if (!tooWide()) return;
    frame.classList.replace("brief", "stacked");
    const headings = [...frame.querySelectorAll("th")].map((cell) => cell.textContent);
    for (const cell of frame.querySelectorAll("td")) cell.dataset.name = headings[cell.cellIndex];
  }

  const has = (id) => document.getElementById(id) !== null;
  if (has("errors")) {
    const pickers = wire("errors", ["method", "x", "y", "statistic"], drawErrors);
    offer(pickers.method, [...charts.methods.entries()], charts.maps.method);
    offer(pickers.statistic, [["rms", `RMS ${charts.subject}`], ["worst", `worst ${charts.subject}`]]);
    offerAxes(pickers, "all methods", charts.maps.opening.errors);
    drawErrors(pickers);
  }
  if (has("best")) {
    const pickers = wire("best", ["x", "y"], drawBest);
    offerAxes(pickers, "none", charts.maps.opening.best);
    drawBest(pickers);
  }
  const sized = () => {
    charts.work?.panels.forEach((panel, at) => has(`work${at}`) && drawWork(`work${at}`, panel));
    charts.features?.names.forEach((name, at) => drawFeature(`feature${at}`, name));
    document.querySelectorAll(".scroll").forEach(fit);
  };
  sized();
  let shownAt = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== shownAt) sized();
    shownAt = innerWidth;
  });
  for (const [event, paper] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      document.body.classList.toggle("paper", paper);
      sized();
      for (const plot of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(plot, { width: paper ? plot.clientWidth : null });
    });
  }
  document.addEventListener("toggle", (event) => event.target.querySelectorAll(".scroll").forEach(fit), true);
  if (has("runtime")) {
    const pickers = wire("runtime", ["timing"], drawRuntime);
    const timings = [["seconds", "per price in a batch"], ["latency", "one price alone"]];
    offer(pickers.timing, timings.filter(([timing]) => charts.runtime[timing]));
    drawRuntime(pickers);
  }
  if (has("precision")) drawPrecision();
})();
