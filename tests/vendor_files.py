"""Writers of the makers' formats, as far as the tests and the benchmarks need them."""

import struct

import imagecodecs

_HEADER = 32 + 512


def _segment(name, content):
    content += bytes(-len(content) % 32)
    return name.ljust(16, b"\0") + struct.pack("<qq", len(content), len(content)) + content


def _packed(plane, compression):
    if compression == 6:
        return bytes([3, 1, 1]) + imagecodecs.zstd_encode(plane.view("u1").reshape(-1, 2).T.tobytes())
    return {0: bytes, 2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}[compression](plane.tobytes())


def write_czi(path, planes, compression=0, part=0, elsewhere=()):
    """`planes` gives pairs of a place, such as {"T": 2}, and a uint16 plane. Returns their directory."""
    entries = []
    with path.open("wb") as file:
        file.seek(_HEADER)
        for place, plane in planes:
            axes = [
                ("X", 0, plane.shape[1]),
                ("Y", 0, plane.shape[0]),
                *((a, k, 1) for a, k in place.items()),
            ]
            entry = b"DV" + struct.pack("<iqii6xi", 1, file.tell(), part, compression, len(axes))
            entry += b"".join(struct.pack("<4siifi", a.encode(), start, n, 0, n) for a, start, n in axes)
            data = _packed(plane, compression)
            file.write(
                _segment(b"ZISRAWSUBBLOCK", (struct.pack("<8xq", len(data)) + entry).ljust(256, b"\0") + data)
            )
            entries.append(entry)
        directory, listed = file.tell(), [*entries, *elsewhere]
        file.write(
            _segment(b"ZISRAWDIRECTORY", struct.pack("<i", len(listed)).ljust(128, b"\0") + b"".join(listed))
        )
        file.seek(0)
        header = struct.pack("<i12x32siqq", 1, b"1" * 16 + bytes([49 + part]) * 16, part, directory, 0)
        file.write(_segment(b"ZISRAWFILE", header.ljust(512, b"\0")))
    return entries


def write_lif(path, shape, planes, hardware=""):
    """An image (time, channel, row, column) of uint16, whose `planes` come in that order."""
    times, channels, height, width = shape
    size = 2 * height * width
    bands = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" LUTName="Gray" '
        f'BytesInc="{c * size}" '
        'BitInc="0" Min="0" Max="65535" Unit="" NameOfMeasuredQuantity="" IsLUTInverted="0"/>'
        for c in range(channels)
    )
    axes = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="0" Length="{1e-7 * (n - 1)}" '
        f'Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for number, n, stride in ((1, width, 2), (2, height, 2 * width), (4, times, channels * size))
    )
    total = times * channels * size
    image = (
        f"<ImageDescription><Channels>{bands}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/><Children><Element Name="cells" '
        f'UniqueID="1"><Data><Image>{image}<Attachment Name="HardwareSetting">{hardware}</Attachment></Image>'
        f'</Data><Memory Size="{total}" '
        'MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    with path.open("wb") as file:
        file.write(struct.pack("<iiBi", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le"))
        file.write(struct.pack("<iiBqBi", 0x70, 16, 0x2A, total, 0x2A, 1) + "M".encode("utf-16-le"))
        file.writelines(plane.tobytes() for plane in planes)


def _variant(values):
    """A dict in Nikon's binary form, in which each value follows its type and its name."""
    parts = []
    for key, value in values.items():
        kind = {int: 3, float: 6, dict: 11}[type(value)]
        head = bytes([kind, len(key) + 1]) + f"{key}\0".encode("utf-16-le")
        if kind == 11:
            inner = _variant(value)
            parts += head, struct.pack("<IQ", len(value), len(head) + 12 + len(inner)), inner
            parts.append(bytes(8 * len(value)))
        else:
            parts += head, struct.pack("<I" if kind == 3 else "<d", value)
    return b"".join(parts)


def write_nd2(path, shape, planes):
    """A time-lapse (time, row, column) of uint16 with one channel, and a frame every 2 seconds."""
    times, height, width = shape
    sizes = {"uiWidth": width, "uiWidthBytes": 2 * width, "uiHeight": height, "uiComp": 1}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": times, "uiVirtualComponents": 1}
    sizes |= {"uiTileWidth": width, "uiTileHeight": height, "eCompression": 2, "dCompressionParam": 0.0}
    loop = {"uiCount": times, "dStart": 0.0, "dPeriod": 2000.0, "dDuration": 0.0}
    channel = {"uiCompCount": 1, "uiSampleIndex": 0, "uiColor": 255, "uiModalityMask": 1}
    channel["pFluorescentProbe"] = {"m_uiColor": 255}
    picture = {"sPicturePlanes": {"uiCount": 1, "uiCompCount": 1, "sPlaneNew": {"a0": channel}}}
    picture |= {"bCalibrated": 1, "dCalibration": 0.11, "dAspect": 1.0}
    records = {
        b"ImageAttributesLV!": {"SLxImageAttributes": sizes | {"ePixelType": 1}},
        b"ImageMetadataLV!": {"SLxExperiment": {"eType": 1, "uLoopPars": loop}},
        b"ImageMetadataSeqLV|0!": {"SLxPictureMetadata": picture},
    }
    listed, end = [], b"ND2 CHUNK MAP SIGNATURE 0000001!"
    with path.open("wb") as file:

        def chunk(name, data):
            listed.append(name + struct.pack("<QQ", file.tell(), len(data)))
            name = name.ljust(4072, b"\0") if name.startswith(b"ImageData") else name
            file.write(struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data)

        chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"))
        for name, record in records.items():
            chunk(name, _variant(record))
        for number, plane in enumerate(planes):
            chunk(b"ImageDataSeq|%d!" % number, struct.pack("<d", 2000 * number) + plane.tobytes())
        chunk(
            b"ND2 FILEMAP SIGNATURE NAME 0001!", b"".join(listed[1:]) + end + struct.pack("<Q", file.tell())
        )
