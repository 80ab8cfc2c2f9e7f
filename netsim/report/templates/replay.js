// Labels only ever reach the page through textContent.
(() => {
  const data = JSON.parse(document.getElementById("replay-data").textContent);
  const find = (selector) => document.querySelector("#replay " + selector);
  const [canvas, slider, button] = ["canvas", "input", "button"].map(find);
  const pen = canvas.getContext("2d");
  const levels = Uint8Array.from(atob(data.levels), (letter) => letter.charCodeAt(0));
  const count = data.labels.length;
  const radius = Math.max(3, Math.min(20, 140 / Math.sqrt(count)));

  const extent = [0, 1].map((axis) => Math.max(...data.positions.map((position) => position[axis])));
  const zoom = Math.min((canvas.width - 80) / (extent[0] || 1), (canvas.height - 80) / (extent[1] || 1));
  const points = data.positions.map(([x, y]) => [
    canvas.width / 2 + (x - extent[0] / 2) * zoom,
    canvas.height / 2 - (y - extent[1] / 2) * zoom,
  ]);
  const level = (node) => levels[slider.valueAsNumber * count + node];

  function circle(node, size) {
    pen.beginPath();
    pen.arc(...points[node], size, 0, 2 * Math.PI);
  }

  function draw() {
    const round = data.rounds[slider.valueAsNumber];
    const acting = data.faults.filter((fault) => fault.from <= round && round <= fault.until);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.strokeStyle = "#c3cad4";
    pen.lineWidth = 1.5;
    pen.beginPath();
    for (const [from, to] of data.edges) {
      pen.moveTo(...points[from]);
      pen.lineTo(...points[to]);
    }
    pen.stroke();
    for (let node = 0; node < count; node++) {
      circle(node, radius);
      pen.fillStyle = data.colours[level(node)] ?? "#dde2e8";
      pen.fill();
      if (radius > 6) pen.stroke();
    }
    pen.strokeStyle = "#0072b2";
    pen.lineWidth = 4;
    for (const node of acting.flatMap((fault) => fault.nodes)) {
      circle(node, radius + 6);
      pen.stroke();
    }
    const faults = acting.map((fault) => " · " + fault.kind).join("");
    find("output").textContent = `Round ${round} · MSE ${data.mse[slider.valueAsNumber]} dB${faults}`;
  }

  canvas.addEventListener("pointermove", (event) => {
    const scale = canvas.width / canvas.clientWidth;
    const distances = points.map(([x, y]) => Math.hypot(x - event.offsetX * scale, y - event.offsetY * scale));
    const node = distances.indexOf(Math.min(...distances));
    const error = data.low + (level(node) / (data.colours.length - 1)) * (data.high - data.low);
    const reading = level(node) < data.colours.length ? `${level(node) ? "" : "≤ "}${error.toFixed(1)} dB` : "no value";
    find(".pointed").textContent = distances[node] < 3 * radius ? `${data.labels[node]}: ${reading}` : "";
  });

  let timer = null;
  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }
  button.addEventListener("click", () => {
    if (timer) return pause();
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Pause";
    timer = setInterval(() => {
      slider.stepUp();
      draw();
      if (slider.value === slider.max) pause();
    }, 90);
  });

  const end = data.rounds.at(-1);
  for (const fault of data.faults.filter((each) => each.from <= end)) {
    const span = find(".spans").appendChild(document.createElement("div"));
    span.textContent = fault.kind;
    span.style.marginLeft = `${(100 * fault.from) / end}%`;
    span.style.width = `${(100 * (Math.min(fault.until, end) - fault.from)) / end}%`;
  }
  find(".low").textContent = `${data.low.toFixed(0)} dB`;
  find(".high").textContent = `${data.high.toFixed(0)} dB`;
  find(".scale i").style.background = `linear-gradient(to right, ${data.colours.join(",")})`;
  slider.max = data.rounds.length - 1;
  slider.addEventListener("input", draw);
  draw();
})();
