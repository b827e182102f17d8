// A server drops any message over 10 MB, so a file goes in pieces, each once the kernel has taken the last.
const PIECE = 4 * 1024 * 1024;

function render({ model, el }) {
  const input = Object.assign(document.createElement("input"), { type: "file", hidden: true });
  const button = document.createElement("button");
  const bar = Object.assign(document.createElement("progress"), { hidden: true, ariaLabel: "Upload" });
  button.className = "jupyter-button tz-button";
  input.multiple = model.get("multiple");
  el.append(button, bar, input);

  let batch = null;
  let answered = () => {};
  const hear = (reply) => reply.batch === batch && answered(reply.go_on);
  model.on("msg:custom", hear);
  const ask = (content, buffers) =>
    new Promise((resolve) => {
      answered = resolve;
      model.send({ batch, ...content }, undefined, buffers);
    });

  function show() {
    button.textContent = batch ? "Cancel" : model.get("label");
    button.title = batch ? "Stop the upload" : model.get("tip");
    bar.hidden = !batch;
    el.ariaBusy = String(Boolean(batch));
  }

  function stop(reason) {
    if (!batch) return;
    model.send({ batch, kind: "stop", reason });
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
