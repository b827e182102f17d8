// A server drops any message over 10 MB, so a file goes in pieces, each once the kernel has taken the last.
const PIECE = 4 * 1024 * 1024;
const PATIENCE = 3000;

function render({ model, el }) {
  const input = Object.assign(document.createElement("input"), { type: "file", hidden: true });
  const button = document.createElement("button");
  const bar = Object.assign(document.createElement("progress"), { hidden: true, ariaLabel: "Upload" });
  button.className = "jupyter-button tz-button";
  input.multiple = model.get("multiple");
  el.append(button, bar, input);

  let batch = null;
  let number = 0;
  let answered = () => {};
  const hear = (reply) => reply.batch === batch && reply.number === number && answered(reply.go_on);
  model.on("msg:custom", hear);

  // A message or its answer can go astray, so silence is followed by a question. The answer null means "again".
  function ask(content, buffers) {
    const head = { batch, number: ++number };
    const post = () => model.send({ ...head, ...content }, undefined, buffers);
    const timer = setInterval(() => model.send({ ...head, kind: "question" }), PATIENCE);
    return new Promise((resolve) => {
      answered = (goOn) => (goOn === null ? post() : resolve(goOn));
      post();
    }).finally(() => clearInterval(timer));
  }

  function show() {
    button.textContent = batch ? "Cancel" : model.get("label");
    button.title = batch ? "Stop the upload" : model.get("tip");
    bar.hidden = !batch;
    el.ariaBusy = String(Boolean(batch));
  }

  function stop(reason) {
    if (!batch) return;
    model.send({ batch, number: ++number, kind: "stop", reason });
    answered(false);
    batch = null;
    show();
  }

  async function send(files) {
    const mine = (batch = String(Math.random()));
    const total = files.reduce((sum, file) => sum + file.size, 0);
    Object.assign(bar, { max: total || 1, value: 0 });
    show();
    try {
      for (const file of files) {
        if (!(await ask({ kind: "file", name: file.name, size: file.size }))) return;
        for (let at = 0; at < file.size; at += PIECE) {
          const piece = await file.slice(at, at + PIECE).arrayBuffer();
          if (batch !== mine || !(await ask({ kind: "piece" }, [piece]))) return;
          bar.value += piece.byteLength;
        }
      }
      await ask({ kind: "end" });
    } catch (error) {
      stop(error.message);
    } finally {
      if (batch === mine) batch = null;
      show();
    }
  }

  button.onclick = () => (batch ? stop("") : input.click());
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    if (files.length) send(files);
  };
  show();
  return () => {
    stop("Its button was closed.");
    model.off("msg:custom", hear);
  };
}

export default { render };
